"""Hearth reads a sample of its hits again, to catch an upstream that keeps changes to itself."""

import re

import pytest

from harness import PATIENT, CommandCounts, is_hit, prove_cached, wait_until
from harness.freshness import wait_for_reply
from harness.relay import FEEDS, REPLIES, Relay

pytest_plugins = ["harness.relay"]


def hit_until_read_again(client, redis, times, *command):
    counts = CommandCounts(redis)
    wait_until(lambda: client.call(*command) and counts[command[0]] >= times, "a verification")


def test_it_is_on_by_default(start_hearth, redis):
    hearth = start_hearth(redis, verify_hits=None)
    assert hearth.call("CONFIG", "GET", "verify-hits")[1] == b"yes"


def test_silent_changes_drop_the_entries_and_then_end_caching(start_redis, start_hearth, workers):
    redis = start_redis()
    hearth = start_hearth(redis, invalidation="keyspace", upstream_notifications="assume",
                          verify_hits=True, workers=workers, cache_max_age="600s")
    client = hearth.connect()
    redis.call("MSET", "hot", "old", "cold", "old")
    assert prove_cached(client, "GET", "cold") == prove_cached(client, "GET", "hot") == b"old"
    redis.call("MSET", "hot", "new", "cold", "new")
    wait_for_reply(client, b"new", "GET", "hot")
    hearth.wait_for(verification_failures=1)
    hearth.wait_for_log("warning: .*verif")
    assert client.call("GET", "cold") == b"new"

    assert prove_cached(client, "GET", "hot") == b"new"
    redis.call("SET", "hot", "newer")
    wait_for_reply(client, b"newer", "GET", "hot")
    hearth.wait_for(verification_failures=2, invalidation_mode="none")
    wait_until(lambda: "verif" in hearth.info()["invalidation_reason"], "the reason to be given")
    assert not any(is_hit(client, "GET", "hot") for _ in range(4))


@pytest.mark.parametrize("invalidation", ["broadcast"])
def test_an_invalidation_that_is_only_late_is_no_failure(start_relayed, relay, redis):
    hearth = start_relayed(verify_hits=True)
    client = hearth.connect()
    redis.call("SET", "key", "old")
    assert prove_cached(client, "GET", "key") == b"old"
    with relay.hold(FEEDS, REPLIES):
        redis.call("SET", "key", "new")
        hit_until_read_again(client, redis, 1, "GET", "key")
    wait_for_reply(client, b"new", "GET", "key")
    prove_cached(client, "GET", "key")
    hit_until_read_again(client, redis, 1, "GET", "key")
    assert hearth.info()["verification_failures"] == 0


@pytest.mark.parametrize("write, read, protocol", [("SADD", "SMEMBERS", 2), ("HSET", "HGETALL", 3)])
def test_another_order_is_no_failure(start_hearth, redis, cleanup, write, read, protocol):
    swaps = {}

    def reorder(replies):
        return re.sub(rb"item\d", lambda item: swaps.get(item[0], item[0]), replies)

    redis.call(write, "key", "item1", "same", "item2", "same")
    relay = cleanup.enter_context(Relay(redis.port, rewrite=reorder))
    hearth = start_hearth(relay, origins=[redis], verify_hits=True, **PATIENT)
    client = hearth.connect(protocol)
    prove_cached(client, read, "key")
    swaps.update({b"item1": b"item2", b"item2": b"item1"})
    hit_until_read_again(client, redis, 2, read, "key")
    assert hearth.info()["verification_failures"] == 0


def test_the_sample_is_small_and_its_replies_reach_no_client(start_hearth, redis):
    hearth = start_hearth(redis, verify_hits=True, **PATIENT)
    client = hearth.connect(db=1)
    client.call("SET", "key", "value")
    prove_cached(client, "GET", "key")
    counts = CommandCounts(redis)

    def sampled():
        assert client.pipeline([("GET", "key")] * 200 + [("ECHO", "end")]) == [
            *[b"value"] * 200, b"end"]
        return counts["get"] >= 2

    wait_until(sampled, "two verifications")
    info = hearth.info()
    assert counts["get"] * 100 <= info["keyspace_hits"] and info["verification_failures"] == 0
