"""Choosing an invalidation mode, and what each one hears."""

import pytest

from harness import PATIENT, is_hit, prove_cached, wait_until
from harness.freshness import counted, prove_fresh, wait_for_reply
from harness.upstreams import has_vector_sets

CHANGES = [
    ("SET", "key", "new"),
    ("DEL", "key"),
    ("PEXPIREAT", "key", 1),
    ("RENAME", "key", "other"),
    ("RENAME", "other", "key"),
    ("COPY", "other", "key", "REPLACE"),
    ("MOVE", "key", 1),
    ("EVAL", "redis.call('APPEND', 'key', '!')", 0),
    ("FLUSHDB",),
    ("FLUSHALL", "ASYNC"),
]


def assert_mode(hearth, mode):
    hearth.wait_for(invalidation_mode=mode)
    reason = hearth.info()["invalidation_reason"]
    assert reason
    wait_until(lambda: reason in hearth.log(), "the reason in the log")


@pytest.mark.parametrize("flags, mode", [
    ("", "broadcast"), ("KA", "keyspace"), ("EA", "keyspace"), ("Ex", "broadcast"),
    ("A", "broadcast"),
])
def test_auto_takes_what_the_upstream_offers(start_redis, start_hearth, flags, mode):
    redis = start_redis(notify_keyspace_events=flags)
    before = redis.call("CONFIG", "GET", "notify-keyspace-events")
    hearth = start_hearth(redis)
    assert_mode(hearth, "broadcast" if has_vector_sets(redis) else mode)
    prove_fresh(hearth.connect(), redis, "key")
    assert redis.call("CONFIG", "GET", "notify-keyspace-events") == before


def test_auto_with_nothing_on_offer_forwards(start_redis, start_hearth):
    redis = start_redis(user="limited on >secret ~* &* +@all -client")
    hearth = start_hearth(redis, feed=False, upstream_user="limited", upstream_password="secret")
    hearth.wait_for_log("(?i)tracking")
    client = hearth.connect()
    assert not any(is_hit(client, "GET", "key") for _ in range(5))
    assert_mode(hearth, "none")
    assert hearth.info()["bypass_no_feed"] == 5


def test_every_kind_of_change_is_heard(start_hearth, redis, invalidation, protocol):
    hearth = start_hearth(redis, invalidation=invalidation, maxmemory_policy="allkeys-lru",
                          **PATIENT)
    assert_mode(hearth, invalidation)
    client = hearth.connect(protocol)
    for change in CHANGES:
        client.call("MSET", "key", "old", "other", "another")
        assert prove_cached(client, "GET", "key") == b"old"
        redis.call(*change)
        wait_for_reply(client, redis.call("GET", "key"), "GET", "key")


def test_one_name_in_two_databases(start_hearth, redis, invalidation):
    """Tracking ignores the database, so a write to one uses up the registration of both."""
    hearth = start_hearth(redis, invalidation=invalidation, **PATIENT)
    clients = [hearth.connect(db=db) for db in (0, 3)]
    for client in clients:
        assert prove_cached(client, "GET", "key") is None
    for db, client in zip((0, 3), clients):
        redis.connect(db=db).call("SET", "key", db)
        wait_for_reply(client, b"%d" % db, "GET", "key")


def test_awkward_key_names_are_heard(start_hearth, redis, invalidation):
    client = start_hearth(redis, invalidation=invalidation, **PATIENT).connect()
    for key in b"", b"a\0b", b"a\r\nb", b"__:__keyspace@0__:x", b"*[", b"k" * 1000:
        prove_fresh(client, redis, key)


@pytest.mark.parametrize("mode", ["keyspace", "broadcast"])
def test_cache_keys_narrows_the_feed(start_redis, start_hearth, mode):
    redis = start_redis(notify_keyspace_events="KA")
    patterns = ["user:*", "user:1*", "item:?:name"]  # BCAST refuses prefixes that overlap
    hearth = start_hearth(redis, invalidation=mode, cache_keys=patterns, **PATIENT)
    with counted(hearth, "invalidations"):
        for number in range(50):
            redis.call("SET", f"session:{number}", "unheard")
        redis.call("SET", "user:2", "heard")
    assert hearth.info()["invalidations"] == 1
    client = hearth.connect()
    for key in "user:1", "user:2", "item:7:name":
        prove_fresh(client, redis, key)
    assert not any(is_hit(client, "GET", "session:1") for _ in range(3))


@pytest.mark.parametrize("pattern, key", [
    ("*:name", "user:name"), ("[ab]*", "b1"), (r"a\*b*", "a*b1"), ("exact", "exact"),
])
def test_any_pattern_is_covered_by_the_feed(start_hearth, redis, invalidation, pattern, key):
    hearth = start_hearth(redis, invalidation=invalidation, cache_keys=pattern, **PATIENT)
    prove_fresh(hearth.connect(), redis, key)
