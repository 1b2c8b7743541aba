"""Keeping the tier fresh by keyspace notifications, and what happens without them."""

import contextlib

import pytest

from harness import ReplyError, is_hit, prove_cached, wait_until
from harness.conversation import commands
from harness.upstreams import way_to_keyspace_mode


def flags(redis):
    return set(redis.call("CONFIG", "GET", "notify-keyspace-events")[1].decode())


def assert_follows_a_direct_write(hearth, redis):
    client = hearth.connect()
    client.call("SET", "k", "old")
    assert prove_cached(client, "GET", "k") == b"old"
    redis.call("SET", "k", "new")
    wait_until(lambda: client.call("GET", "k") == b"new", "the direct write")


@pytest.mark.parametrize("setting", ["KA", "EA", "AKEm", "Eg$lshzxetd"])
def test_either_kind_of_channel_will_do(start_redis, start_hearth, setting):
    redis = start_redis(notify_keyspace_events=setting)
    with contextlib.suppress(ReplyError):  # only a server with arrays has their class
        redis.call("CONFIG", "SET", "notify-keyspace-events", setting + "a")
    hearth = start_hearth(redis, invalidation=way_to_keyspace_mode(redis))
    assert hearth.info()["invalidation_mode"] == "keyspace"
    assert_follows_a_direct_write(hearth, redis)


@pytest.mark.parametrize("setting", ["", "A", "KE", "KE$g"])
def test_check_forwards_everything_and_says_what_to_change(start_redis, start_hearth, setting):
    redis = start_redis(notify_keyspace_events=setting)
    before = flags(redis)
    hearth = start_hearth(redis, feed=False, invalidation="keyspace")
    hearth.wait_for_log("notify-keyspace-events")
    client = hearth.connect()
    assert not any(is_hit(client, "GET", "k") for _ in range(4))
    info = hearth.info()
    assert (info["invalidation_mode"], info["bypass_no_feed"]) == ("none", 4)
    assert flags(redis) == before


def test_caching_starts_once_the_flags_are_set(start_redis, start_hearth):
    redis = start_redis()
    hearth = start_hearth(redis, feed=False, invalidation="keyspace")
    hearth.wait_for_log("notify-keyspace-events")
    redis.call("CONFIG", "SET", "notify-keyspace-events", "KA")
    assert_follows_a_direct_write(hearth, redis)


@pytest.mark.parametrize("setting", ["", "Ex"])
def test_enable_adds_to_the_flags(start_redis, start_hearth, setting):
    redis = start_redis(notify_keyspace_events=setting)
    hearth = start_hearth(redis, upstream_notifications="enable",
                          invalidation=way_to_keyspace_mode(redis))
    assert flags(redis) >= set(setting.replace("x", "") + "A")
    assert hearth.info()["invalidation_mode"] == "keyspace"
    assert_follows_a_direct_write(hearth, redis)


@pytest.mark.parametrize("setting", ["KA", "EA"])
def test_assume_works_where_config_is_denied(start_redis, start_hearth, setting):
    redis = start_redis(notify_keyspace_events=setting, rename_command='CONFIG ""')
    hearth = start_hearth(redis, upstream_notifications="assume")
    assert hearth.info()["invalidation_mode"] == "keyspace"
    assert_follows_a_direct_write(hearth, redis)


def test_check_does_not_guess_where_config_is_denied(start_redis, start_hearth):
    redis = start_redis(notify_keyspace_events="KA", rename_command='CONFIG ""')
    hearth = start_hearth(redis, feed=False, invalidation="keyspace")
    hearth.wait_for_log("assume")
    client = hearth.connect()
    assert not any(is_hit(client, "GET", "k") for _ in range(3))


def test_every_kind_of_direct_change_is_heard(start_hearth, redis):
    hearth = start_hearth(redis, invalidation="keyspace", maxmemory_policy="allkeys-lru")
    client = hearth.connect(db=3)
    direct = redis.connect(db=3)
    for change in commands("""
            DEL k; UNLINK k; RENAME k x; RENAME other k; COPY other k REPLACE; MOVE k 1; INCR k;
            PEXPIRE k 1; FLUSHDB; FLUSHDB ASYNC; FLUSHALL;
            EVAL "redis.call('SET', 'k', 2)" 0"""):
        client.pipeline(commands("FLUSHALL; MSET k 1 other 2"))
        assert prove_cached(client, "GET", "k") == b"1"
        direct.call(*change)
        wait_until(lambda: client.call("GET", "k") != b"1", change)


def test_an_upstream_eviction_is_heard(client, redis):
    redis.call("SET", "k", "v")
    assert wait_until(lambda: prove_cached(client, "GET", "k")) == b"v"
    redis.call("CONFIG", "SET", "maxmemory-policy", "allkeys-random")
    redis.call("CONFIG", "SET", "maxmemory", 1)
    wait_until(lambda: client.call("GET", "k") is None, "the eviction")


def test_losing_the_feed_drops_the_tier(hearth, client, redis):
    client.call("SET", "k", "old")
    prove_cached(client, "GET", "k")
    [feed] = [each["id"] for each in redis.client_list() if each["name"] == "hearth-feed"]
    redis.control.pipeline([("CLIENT", "KILL", "ID", feed), ("SET", "k", "new")])
    wait_until(lambda: client.call("GET", "k") == b"new", "the unannounced write")
    assert prove_cached(client, "GET", "k") == b"new"
    assert hearth.info()["dropped_flushed"] >= 1
