"""Scans, cold reads and silence cost Redis about what they would without Hearth."""

import time

import pytest

from harness import PATIENT, CommandCounts, is_hit, prove_cached, run, wait_until
from harness.freshness import prove_fresh
from harness.load import Load, populate, rewrites, wait_until_busy


def test_second_read_is_a_hit_on_a_quiet_redis(start_redis, start_hearth):
    redis = start_redis()
    hearth = start_hearth(redis, **PATIENT)
    client = hearth.connect()
    prove_cached(client, "GET", "warm")
    for number in range(20):
        client.call("GET", f"key:{number}")
        assert is_hit(client, "GET", f"key:{number}")
    info = hearth.info()
    assert (info["invalidation_mode"], info["cache_mode"], info["caching"]) == (
        "broadcast", "on", "on")
    assert info["unfilled_thrift"] == redis.info()["tracking_total_keys"] == 0


@pytest.mark.parametrize("listing", [("SCAN", 0), ("KEYS", "*")], ids=["scan", "keys"])
def test_client_that_lists_keys_gets_no_fill_at_a_first_miss(start_hearth, redis, listing):
    hearth = start_hearth(redis, **PATIENT)
    scanner, other = hearth.connect(), hearth.connect()
    prove_cached(other, "GET", "warm")
    scanner.call(*listing)
    counts = CommandCounts(redis)
    scanner.call("GET", "cold")
    assert (counts["get"], counts["pttl"], hearth.call("PTTL", "cold")) == (1, 0, -2)
    assert is_hit(scanner, "GET", "warm")
    prove_cached(scanner, "GET", "cold")
    other.call("GET", "another")
    assert is_hit(other, "GET", "another")


@pytest.mark.parametrize("mode", ["auto", "tracking"])
def test_bigkeys_costs_what_it_does_directly(start_redis, start_hearth, mode):
    def cost(server):
        counts = CommandCounts(redis)
        output = run(["redis-cli", "-h", "127.0.0.1", "-p", server.port, "--bigkeys"]).stdout
        assert "Sampled 5000 keys" in output
        return counts.all().total()

    redis = start_redis()
    redis.call("DEBUG", "POPULATE", 5000, "key", 100)
    direct = cost(redis)
    assert cost(start_hearth(redis, invalidation=mode, **PATIENT)) < 1.15 * direct
    assert redis.info()["tracking_total_keys"] < 250


def cold_mgets(client, redis, name, count=200):
    """What an MGET of 20 keys that nobody has read costs Redis, in commands."""
    counts = CommandCounts(redis)
    for number in range(count):
        assert client.call("MGET", *(f"{name}{number}.{n}" for n in range(20))) == [None] * 20
    sent = counts.all()
    return (sent["mget"] + sent["pttl"] + sent["client|caching"] + sent["multi"]) / count


@pytest.mark.plain
def test_cold_mget_is_one_command_on_a_busy_redis(start_redis, start_hearth):
    redis, keys = start_redis(), [f"session{number}" for number in range(10_000)]
    populate(redis, keys)
    hearth, eager = start_hearth(redis), start_hearth(redis, upstream_overhead_limit="off")
    client, eager_client = hearth.connect(), eager.connect()
    with Load(redis, rewrites(keys)):
        wait_until_busy(redis)
        cold_mgets(client, redis, "spend")
        assert cold_mgets(client, redis, "cold") < 2
        info = hearth.info()
        assert info["unfilled_thrift"] + info["bypass_aside"] > 0

        assert cold_mgets(eager_client, redis, "eager", 20) > 10
        info = eager.info()
        assert (info["caching"], info["unfilled_thrift"], info["bypass_aside"]) == ("on", 0, 0)


@pytest.mark.plain
def test_heartbeats_slow_down_while_nobody_asks(start_redis, start_hearth):
    staleness = 0.04
    redis = start_redis()
    redis.call("SET", "key", "old")
    hearth = start_hearth(redis, max_staleness="40ms")
    client = hearth.connect()
    assert prove_cached(client, "GET", "key") == b"old"

    def slow():
        """At most three commands in two slow periods. Each look is an INFO, and is taken off."""
        now = time.monotonic()
        looks.append((now, redis.info("stats")["total_commands_processed"] - len(looks)))
        older = [total for then, total in looks if then < now - 60 * staleness]
        return older and looks[-1][1] - older[-1] <= 3

    looks = []
    wait_until(slow, "the heartbeats to slow down")
    assert looks[-1][0] - looks[0][0] > 100 * staleness
    assert hearth.info()["feed_up"] == 1

    redis.call("SWAPDB", 0, 1)  # which only a heartbeat reveals
    time.sleep(staleness)
    assert client.call("GET", "key") is None
    assert prove_cached(client, "GET", "key") is None
    client.call("GET", "another")
    assert is_hit(client, "GET", "another")
    prove_fresh(client, redis, "key")
