"""Hearth's own expiry: on reading, by the sweep, and by age."""

import pytest

from harness import PATIENT, CommandCounts, is_hit, prove_cached, wait_until


@pytest.fixture
def redis(redis):
    """Expires a key only when asked for it, so no notification does Hearth's work."""
    redis.call("DEBUG", "SET-ACTIVE-EXPIRE", 0)
    return redis


def now_upstream(redis):
    seconds, microseconds = map(int, redis.call("TIME"))
    return seconds * 1000 + microseconds // 1000


def cache_briefly(client, redis, keys):
    """Caches the keys with the shortest TTL that this machine can manage. Returns the deadline."""
    for milliseconds in 200, 800, 3200, 12800:
        deadline = now_upstream(redis) + milliseconds
        client.pipeline(("SET", key, "v", "PXAT", deadline) for key in keys)
        while now_upstream(redis) < deadline:
            counts = CommandCounts(redis)
            values = client.pipeline(("GET", key) for key in keys)
            if counts["get"] == 0 and values == [b"v"] * len(keys):
                return deadline
    raise AssertionError("keys with a TTL were not cached")


def test_a_read_after_the_deadline_gets_nil(start_hearth, redis):
    hearth = start_hearth(redis, hz=1, dynamic_hz=False, **PATIENT)
    client = hearth.connect()
    deadline = cache_briefly(client, redis, ["k"])
    while now_upstream(redis) <= deadline:
        pass
    assert client.call("GET", "k") is None
    assert hearth.info()["expired_keys"] >= 1


def test_the_expires_table_holds_only_keys_with_a_ttl(start_hearth, redis):
    redis.call("SET", "lasting", "v")
    redis.call("SET", "volatile", "v", "EX", 1000)
    hearth = start_hearth(redis)
    client = hearth.connect()
    for key in "lasting", "volatile", "missing":
        prove_cached(client, "GET", key)
    keyspace = hearth.info()["db0"]
    assert (keyspace["keys"], keyspace["expires"]) == (3, 1)
    assert 900_000 < hearth.call("PTTL", "volatile") <= 1_000_000
    assert hearth.call("PTTL", "lasting") == -1


def test_a_changed_ttl_is_followed(hearth, client, redis):
    client.call("SET", "k", "v")
    for change, low, high in (("EXPIRE", "k", 500), 400_000, 500_000), (("PERSIST", "k"), -1, -1):
        prove_cached(client, "GET", "k")
        redis.call(*change)
        wait_until(lambda: client.call("GET", "k") and low <= hearth.call("PTTL", "k") <= high)


@pytest.mark.parametrize("lazy", [False, True])
def test_the_deadline_sweep_finds_short_ttls_among_long_ones(start_hearth, redis, lazy):
    lasting = [f"long:{number}" for number in range(3000)]
    redis.connect().pipeline(("SET", key, "v", "EX", 1000) for key in lasting)
    hearth = start_hearth(redis, lazyfree_lazy_expire=lazy, **PATIENT)
    client = hearth.connect()
    client.pipeline(("GET", key) for key in lasting)
    cache_briefly(client, redis, [f"short:{number}" for number in range(300)])
    wait_until(lambda: hearth.call("DBSIZE") == len(lasting), "the sweep")
    assert hearth.info()["expired_keys"] >= 300
    hearth.wait_for(lazyfree_pending_objects=0)


def test_the_sampling_sweep_clears_expired_keys(start_hearth, redis):
    hearth = start_hearth(redis, active_expire_method="sample", **PATIENT)
    cache_briefly(hearth.connect(), redis, range(500))
    wait_until(lambda: hearth.call("DBSIZE") == 0, "the sweep")
    assert hearth.info()["expired_keys"] >= 500


def test_old_entries_go_unread(start_hearth, redis):
    redis.call("SET", "k", "v")
    hearth = start_hearth(redis, cache_max_age="300ms", **PATIENT)
    client = hearth.connect()
    prove_cached(client, "GET", "k")
    wait_until(lambda: hearth.call("DBSIZE") == 0, "cache-max-age")
    assert not is_hit(client, "GET", "k")
    assert hearth.info()["dropped_max_age"] >= 1
