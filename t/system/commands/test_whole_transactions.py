"""A pipelined MULTI to EXEC goes on the shared link, and one that only reads is a hit."""

import pytest

from harness import PATIENT, CommandCounts, prove_cached, wait_until
from harness.cluster import Cluster
from harness.conversation import assert_same_conversation, commands, requests
from harness.freshness import cache_until_deadline, is_error
from harness.relay import FEEDS, LINKS, REPLIES

pytest_plugins = ["harness.relay"]

READS = "GET a; STRLEN b; HGET h f; MGET a b"


def transact(client, script):
    return client.pipeline(commands(f"MULTI; {script}; EXEC"))[-1]


def prove_held(client, script):
    def attempt():
        counts = CommandCounts(*client.server.origins)
        reply = transact(client, script)
        return counts["exec"] == 0 and reply

    return wait_until(attempt, f"a hit on {script}")


@pytest.mark.parametrize("script", [
    "MULTI; EXEC", "MULTI; SET a 1; INCR a; GET a; EXEC; GET a",
    "SET a x; MULTI; INCR a; SET b 1; EXEC; GET b", "MULTI; SET a 1; GET; EXEC; GET a",
    "MULTI; SET a 1; NOSUCH; EXEC; GET a", "MULTI; SET a 1; MULTI; EXEC; GET a",
    "MULTI; SET a 1; EXEC now; EXEC; GET a", "MULTI; SET a 1; DISCARD; EXEC; GET a",
    "MULTI; SELECT 1; SET a 1; EXEC; GET a", "MULTI; BLPOP q 0; PING; ECHO x; EXEC",
    "LPUSH a 1; " + "MULTI; GET a; LLEN a; MGET a; EXEC; " * 4])
def test_replies_are_redis_s(hearth, redis, script):
    assert_same_conversation(hearth, redis, script)


@pytest.mark.parametrize("denied", ["multi", "exec", "incr", "get"])
def test_so_are_refusals(start_hearth, redis, denied):
    redis.call("ACL", "SETUSER", "app", "on", ">pw", "~*", "+@all", f"-{denied}")
    hearth = start_hearth(redis, **PATIENT)
    script = "MULTI; GET a; STRLEN a; EXEC; " * 3 + "MULTI; INCR a; STRLEN a; EXEC; STRLEN a"
    assert_same_conversation(hearth, redis, f"AUTH app pw; STRLEN a; GET a; {script}")


def test_it_needs_no_connection_of_its_own(hearth, redis):
    clients = [hearth.connect() for _ in range(20)]
    for client in clients:
        client.write(requests("MULTI; INCR n; INCR m; EXEC"))
    totals = [[client.read() for _ in range(4)][-1] for client in clients]
    assert sorted(totals) == [[n, n] for n in range(1, 21)]
    assert hearth.info()["private_connections"] == 0


def test_a_refused_flush_behind_a_refused_multi_drops_nothing(start_hearth, redis):
    redis.call("ACL", "SETUSER", "low", "on", ">pw", "~*", "-@all", "+get")
    hearth = start_hearth(redis, **PATIENT)
    prove_cached(hearth.connect(), "GET", "k")
    low = hearth.connect(user="low", password="pw")
    assert is_error(low.pipeline(commands("MULTI; FLUSHALL; GET a; EXEC"))[1], "NOPERM")
    assert hearth.info()["dropped_flushed"] == 0


def test_a_flush_that_runs_behind_a_refused_multi_is_seen_at_once(start_relayed, redis, relay):
    redis.call("ACL", "SETUSER", "app", "on", ">pw", "~*", "+@all", "-multi")
    redis.call("SET", "k", "old")
    hearth = start_relayed()
    reader, flusher = hearth.connect(), hearth.connect(user="app", password="pw")
    prove_cached(reader, "GET", "k")
    with relay.hold(FEEDS, REPLIES):
        assert flusher.pipeline(commands("MULTI; FLUSHALL; EXEC"))[1] == "OK"
        assert hearth.info()["dropped_flushed"] == 1
    assert reader.call("GET", "k") is None


@pytest.mark.parametrize("read", ["GET large", "GETEX large", "SET large v NX GET"])
def test_a_wide_one_cannot_take_the_shared_link_down(start_redis, start_hearth, read):
    redis = start_redis(client_output_buffer_limit="normal 2mb 0 0")
    hearth = start_hearth(redis, **PATIENT)
    client, bystander = hearth.connect(), hearth.connect()
    redis.call("SET", "large", "x" * 15_000)  # Valkey 9 does not count larger ones as output
    link = bystander.call("CLIENT", "INFO") and {row["id"] for row in redis.client_list()}
    client.write(requests("MULTI; " + f"{read}; " * 200 + "EXEC"))
    assert client.read_to_end() == b""
    assert link <= {row["id"] for row in redis.client_list()}


def test_its_writes_are_seen_at_once(start_relayed, relay):
    hearth = start_relayed(**PATIENT)
    writer, reader = hearth.connect(), hearth.connect()
    for key in "a", "b":
        prove_cached(reader, "GET", key)
    with relay.hold(FEEDS, REPLIES):
        assert writer.pipeline(commands("MULTI; SET a 1; SET b 2; EXEC; GET b"))[-1] == b"2"
        assert reader.call("GET", "a") == b"1"


def test_one_that_only_reads_fills_the_tier(start_hearth, redis, invalidation, protocol):
    client = start_hearth(redis, invalidation=invalidation, **PATIENT).connect(protocol=protocol)
    redis.control.pipeline(commands("SET a 1; HSET h f 2"))
    assert prove_held(client, READS) == [b"1", 0, b"2", [b"1", None]]
    redis.call("HSET", "h", "f", 3)
    wait_until(lambda: transact(client, READS)[2] == b"3", "the write to show")


def test_what_it_fills_expires(start_hearth, redis):
    client = start_hearth(redis, **PATIENT).connect()
    redis.call("DEBUG", "SET-ACTIVE-EXPIRE", 0)

    def expire(milliseconds):
        redis.call("SET", "a", 1, "PX", milliseconds)
        wait_until(lambda: transact(client, "GET a; GET b") != [None, None] or not redis.call(
            "EXISTS", "a"), "the key to show")

    cache_until_deadline(client, expire, "GET", "a")
    assert transact(client, "GET a; GET b") == [None, None]


def test_it_never_shows_half_of_a_write(start_relayed, redis, relay):
    hearth = start_relayed(**PATIENT)
    client = hearth.connect()
    redis.call("MSET", "a", 1, "b", 1)
    prove_held(client, "GET a; STRLEN a")
    with relay.hold(FEEDS, REPLIES):
        redis.call("MSET", "a", 2, "b", 2)
        assert prove_cached(client, "GET", "b") == b"2"
        assert prove_cached(client, "GET", "a") == b"1"
        before = hearth.info()["fence_waits"]
        client.write(requests("MULTI; GET a; GET b; EXEC"))
        hearth.wait_for(fence_waits=before + 1)
    assert [client.read() for _ in range(4)][-1] == [b"2", b"2"]


def test_a_server_without_exec_does_not_swallow_other_clients_commands(start_redis, start_hearth):
    hearth = start_hearth(start_redis(rename_command='EXEC ""'), **PATIENT)
    client, other = hearth.connect(), hearth.connect()
    assert other.call("INCR", "n") == 1
    assert is_error(transact(client, "INCR n"), "ERR unknown command")
    assert other.call("INCR", "n") == 2


def test_a_lost_one_is_not_sent_again(start_relayed, redis, relay):
    client = start_relayed(**PATIENT).connect()
    client.call("INCR", "n")
    with relay.hold(LINKS, REPLIES) as hold:
        client.write(requests("MULTI; INCR n; EXEC"))
        hold.wait_for(b"QUEUED")
        relay.cut(LINKS)
    assert client.read_to_end() == b""
    assert redis.call("GET", "n") == b"2"


def test_over_a_cluster_it_follows_its_slot_whole(start_redis, start_hearth):
    cluster = Cluster(start_redis, replicas=False)
    hearth = start_hearth(cluster.primaries, upstream_mode="cluster", **PATIENT)
    client = hearth.connect()
    writes = "INCR {t}a; INCR {t}b"
    assert transact(client, writes) == [1, 1]
    assert prove_held(client, "GET {t}a; GET {t}b") == [b"1", b"1"]
    move = cluster.begin_move("{t}a")
    move.migrate("{t}a", "{t}b")
    assert client.pipeline(commands(f"MULTI; {writes}; EXEC")) == ["OK", "QUEUED", "QUEUED", [2, 2]]
    replies = client.pipeline(commands("MULTI; SET {t}b; INCR {t}a; EXEC"))
    assert replies[2] == "QUEUED" and is_error(replies[3], "EXECABORT")
    move.finish()
    assert transact(client, writes) == [3, 3]
    assert hearth.info()["private_connections"] == 0
    for key in "a", "b":
        prove_cached(client, "GET", key)
    assert is_error(transact(client, "GET a; GET b"), "EXECABORT")
