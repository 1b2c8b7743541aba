"""One client's long script or large reply neither stalls nor closes the others on its link."""

import select
import time

import pytest

from harness import PATIENT, prove_cached, wait_until
from harness.freshness import is_error, reply_to
from harness.relay import LINKS, REPLIES

pytest_plugins = ["harness.relay"]

LARGE = b"x" * 3_000_000 + b"!"


def wait_for_a_way_round(hearth):
    """Those who ask before the link counts as held up may have to wait with it."""
    probes = []

    def answered():
        probes.append(hearth.connect())
        probes[-1].send("INCR", "probes")
        return select.select([probe.socket for probe in probes], [], [], 0.05)[0]

    wait_until(answered, "a write to get past")
    return probes


@pytest.mark.parametrize("command, reply, held_from", [
    (("GET", "large"), LARGE, b"!"), (("EVAL", "return 'late'", 0), b"late", b"$4\r\nlate"),
], ids=["large reply", "script"])
def test_others_go_round_a_link_that_is_held_up(start_relayed, relay, redis, command, reply,
                                                held_from):
    redis.call("MSET", "large", LARGE, "hot", "value")
    hearth = start_relayed()
    slow, other = hearth.connect(), hearth.connect()
    slow.call("DBSIZE")
    assert prove_cached(other, "GET", "hot") == b"value"
    with relay.hold(LINKS, REPLIES, start=held_from) as held:
        slow.send(*command)
        held.wait_for(held_from)
        probes = wait_for_a_way_round(hearth)
        assert other.pipeline([("INCR", "n"), ("GET", "hot"), ("GET", "n")]) == [1, b"value", b"1"]
        slow.send("INCR", "n")
    assert [slow.read() == reply, slow.read()] == [True, 2]
    assert sorted(probe.read() for probe in probes) == list(range(1, len(probes) + 1))


def test_a_client_s_own_requests_do_not_overtake_its_script(start_hearth, relay, redis):
    hearth = start_hearth(relay, **PATIENT)
    client = hearth.connect()
    client.call("DBSIZE")
    with relay.hold(LINKS, start=b"*3\r\n$4\r\nEVAL") as held:
        client.send("EVAL", "return redis.call('RPUSH', 'order', 'script')", 0)
        held.wait_for(b"script")
        wait_for_a_way_round(hearth)
        client.send("RPUSH", "order", "next")
        wait_for_a_way_round(hearth)
    assert [client.read(), client.read()] == [1, 2]
    assert redis.call("LRANGE", "order", 0, -1) == [b"script", b"next"]


def test_a_script_may_outlast_the_timeout_while_redis_says_busy(start_redis, start_hearth):
    redis = start_redis(lua_time_limit=100)
    hearth = start_hearth(redis, upstream_timeout="700ms")
    runner, other = hearth.connect(), hearth.connect()
    for client in runner, other:
        client.call("DBSIZE")
    runner.send("EVAL", "while true do end", 0)
    wait_until(lambda: is_error(reply_to(redis.control, "PING"), "BUSY"), "BUSY")
    twice_the_timeout = time.monotonic() + 1.4

    def outlasted():
        assert other.error("INCR", "n").startswith("BUSY")
        return time.monotonic() > twice_the_timeout

    wait_until(outlasted)
    redis.call("SCRIPT", "KILL")
    assert "killed" in str(runner.read())
    assert [runner.call("INCR", "n"), other.call("INCR", "n")] == [1, 2]
