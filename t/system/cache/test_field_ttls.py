"""Hashes are cached on every server, and where fields can expire, no reply outlives one."""

import time

import pytest

from harness import PATIENT, CommandCounts, is_hit, prove_cached
from harness.freshness import wait_for_reply
from harness.upstreams import has_vector_sets

READS = [
    ("HGET", "hash", "brief"), ("HMGET", "hash", "lasting", "brief"), ("HEXISTS", "hash", "brief"),
    ("HSTRLEN", "hash", "brief"), ("HGETALL", "hash"), ("HKEYS", "hash"), ("HVALS", "hash"),
]
WHOLE_KEY_READS = [("EXISTS", "lone"), ("TYPE", "lone"), ("HLEN", "lone")]


@pytest.fixture
def client(start_hearth, redis, invalidation, protocol):
    redis.call("HSET", "hash", "lasting", "1", "brief", "2")
    redis.call("HSET", "lone", "brief", "2")
    return start_hearth(redis, invalidation=invalidation, maxmemory_policy="allkeys-lru",
                        **PATIENT).connect(protocol)


def has_field_ttls(redis):
    return redis.call("COMMAND", "INFO", "hpttl") != [None]


def assert_all_cached(client, direct, forwarded):
    for read in READS + WHOLE_KEY_READS:
        expected = direct.call(*read)
        wait_for_reply(client, expected, *read)
        if read[0] in forwarded:
            assert not any(is_hit(client, *read) for _ in range(5))
        else:
            assert prove_cached(client, *read) == expected


def test_hashes_are_cached(client, redis, protocol, invalidation):
    # These two would answer for a vector set as well.
    forwarded = {"EXISTS", "TYPE"} if invalidation == "keyspace" and has_vector_sets(redis) else ()
    direct = redis.connect(protocol)
    counts = CommandCounts(redis)
    assert_all_cached(client, direct, forwarded)
    if has_field_ttls(redis):
        client.call("HEXPIRE", "hash", 1000, "FIELDS", 1, "brief")
        assert_all_cached(client, direct, forwarded)
    else:
        assert counts["hpttl"] == 0
        assert not any(name.startswith("errorstat") for name in redis.info("errorstats"))


def test_field_never_outlives_its_deadline(client, redis, protocol):
    """Without field TTLs, the deadline is that of the whole hash."""
    direct = redis.connect(protocol)
    redis.call("DEBUG", "SET-ACTIVE-EXPIRE", 0)  # so that nothing is announced
    prove_cached(client, *READS[0])
    for read in READS:
        key = f"hash-for-{read[0]}"
        client.call("HSET", key, "lasting", "1", "brief", "2")
        if has_field_ttls(redis):
            client.call("HPEXPIRE", key, 300, "FIELDS", 1, "brief")
        else:
            client.call("PEXPIRE", key, 300)
    reads = [(name, f"hash-for-{name}", *rest) for name, _, *rest in READS]
    for read in reads * 3:
        client.call(*read)
    time.sleep(0.302)
    assert [client.call(*read) for read in reads] == [direct.call(*read) for read in reads]
