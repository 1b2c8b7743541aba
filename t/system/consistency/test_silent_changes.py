"""Changes that the upstream does not announce are noticed within max-staleness."""

import time

import pytest

from harness import prove_cached, redis_version
from harness.freshness import BRIEF, is_error, pass_the_bound, prove_fresh, reply_to

NOTIFICATIONS = "CONFIG", "SET", "notify-keyspace-events"


@pytest.fixture
def hearth(start_hearth, redis, invalidation):
    redis.call("SET", "key", "old")
    redis.connect(db=1).call("SET", "key", "swapped")
    return start_hearth(redis, invalidation=invalidation, **BRIEF)


@pytest.mark.parametrize("change, expected", [
    (("SWAPDB", 0, 1), b"swapped"),
    (("EVAL", "redis.call('SWAPDB', 0, 1)", 0), b"swapped"),
    (("FLUSHDB",), None),
], ids=["swapdb", "swapdb-in-script", "flushdb"])
def test_change_to_a_whole_database(client, redis, change, expected):
    assert prove_cached(client, "GET", "key") == b"old"
    redis.call(*change)
    pass_the_bound()
    assert client.call("GET", "key") == expected
    prove_fresh(client, redis, "key")


def test_swapdb_hidden_by_a_reset_of_its_count(client, redis):
    for before, after in (b"old", b"swapped"), (b"swapped", b"old"):
        assert prove_cached(client, "GET", "key") == before
        redis.control.pipeline([("CONFIG", "RESETSTAT"), ("SWAPDB", 0, 1)])
        pass_the_bound()
        assert client.call("GET", "key") == after


def test_swapdb_through_hearth_is_seen_at_once(hearth, client):
    assert prove_cached(client, "GET", "key") == b"old"
    hearth.connect().call("SWAPDB", 0, 1)
    assert client.call("GET", "key") == b"swapped"


def test_revoked_rights_lapse(hearth, redis):
    redis.call("ACL", "SETUSER", "app", "on", ">secret", "~*", "+@all")
    client = hearth.connect(user="app", password="secret")
    assert prove_cached(client, "GET", "key") == b"old"
    redis.call("ACL", "SETUSER", "app", "resetkeys", "~other")
    pass_the_bound()
    assert is_error(reply_to(client, "GET", "key"), "NOPERM")
    prove_fresh(client, redis, "other")


@pytest.mark.parametrize("invalidation, then", [("keyspace", "none"), ("auto", "broadcast")])
def test_notifications_switched_off(hearth, client, redis, then):
    assert prove_cached(client, "GET", "key") == b"old"
    redis.call(*NOTIFICATIONS, "")
    redis.call("SET", "key", "new")
    pass_the_bound()
    assert client.call("GET", "key") == b"new"
    hearth.wait_for(invalidation_mode=then)
    redis.call(*NOTIFICATIONS, "KA")
    prove_fresh(client, redis, "key")


@pytest.mark.skipif(redis_version() < (7, 0), reason="CONFIG SET is counted as CONFIG GET is")
@pytest.mark.parametrize("invalidation", ["keyspace"])
def test_notifications_off_for_less_than_a_heartbeat(client, redis):
    assert prove_cached(client, "GET", "key") == b"old"
    redis.control.pipeline([(*NOTIFICATIONS, ""), ("SET", "key", "new"), (*NOTIFICATIONS, "KEA")])
    pass_the_bound()
    assert client.call("GET", "key") == b"new"


@pytest.mark.parametrize("invalidation", ["keyspace"])
@pytest.mark.parametrize("flags", ["KA", "EA"])
def test_notifications_move_to_the_other_channels(client, redis, flags):
    assert prove_cached(client, "GET", "key") == b"old"
    redis.call(*NOTIFICATIONS, flags)
    pass_the_bound()
    prove_fresh(client, redis, "key")


def test_max_age_bounds_what_nothing_reveals(start_hearth, redis, invalidation):
    hearth = start_hearth(redis, invalidation=invalidation, cache_max_age="300ms")
    client = hearth.connect()
    assert prove_cached(client, "STRLEN", "key") == 0
    assert redis.call("BITFIELD", "key", "OVERFLOW", "FAIL", "INCRBY", "u2", 64, 100) == [None]
    time.sleep(0.3)
    assert client.call("STRLEN", "key") == redis.call("STRLEN", "key")


@pytest.mark.parametrize("denied, promise, mode, options", [
    ("info", "Private", "tracking", {}),
    ("config", "Bounded", "keyspace", {"upstream_notifications": "assume"}),
    ("client", "Strict", "keyspace", {}),
])
def test_denied_command_is_logged_once(start_hearth, redis, denied, promise, mode, options):
    redis.call("ACL", "SETUSER", "limited", "on", ">secret", "~*", "&*", "+@all", f"-{denied}")
    hearth = start_hearth(redis, invalidation=mode, upstream_user="limited",
                          upstream_password="secret", **options, **BRIEF)
    prove_fresh(hearth.connect(), redis, "key")
    pass_the_bound()
    redis.call("CLIENT", "KILL", "USER", "limited")
    prove_fresh(hearth.connect(), redis, "key")
    warnings = [line for line in hearth.log().splitlines() if "weaker" in line]
    assert len(warnings) == 1 and promise in warnings[0], warnings
