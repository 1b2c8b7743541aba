"""One tier, one expires table and one maxmemory, however many workers there are."""

import itertools

import pytest

from harness import PATIENT, CommandCounts, is_hit, prove_cached, wait_until
from harness.freshness import cache_until_deadline
from harness.workers import one_client_for_each

pytestmark = pytest.mark.workers

LIMIT = 2 * 1024 * 1024
SIZE = 4000
KEYS = [f"key:{number}" for number in range(1200)]
EVICTING = ["adaptive", "allkeys-lru", "allkeys-lfu", "allkeys-random", "volatile-lru",
            "volatile-lfu", "volatile-random", "volatile-ttl"]


def test_one_value_may_take_more_than_a_workers_share(start_hearth, redis):
    value = b"v" * 900_000
    redis.call("SET", "large", value)
    hearth = start_hearth(redis, workers=8, maxmemory="4mb", **PATIENT)
    first, *others = one_client_for_each(hearth)
    assert prove_cached(first, "GET", "large") == value
    counts = CommandCounts(redis)
    assert all(client.call("GET", "large") == value for client in others)
    assert counts["get"] == 0
    assert len(value) < hearth.info()["used_memory"] < 2 * len(value)


def test_key_counts_once(start_hearth, redis):
    redis.call("SET", "volatile", "v", "EX", 1000)
    hearth = start_hearth(redis, workers=4, **PATIENT)
    for client in [hearth.connect() for _ in range(4)]:
        for key in "volatile", "missing":
            prove_cached(client, "GET", key)
    keyspace = hearth.info()["db0"]
    assert (hearth.call("DBSIZE"), keyspace["keys"], keyspace["expires"]) == (2, 2, 1)
    assert hearth.call("PURGE") == 2


@pytest.mark.parametrize("policy", [*EVICTING, "noeviction"])
def test_all_of_maxmemory_is_used_and_no_more(start_hearth, redis, policy):
    """Every worker reads every key, so copies would show as fewer keys held."""
    values = {key: key.encode().ljust(SIZE, b".") for key in KEYS}
    redis.control.pipeline(("SET", key, value, "EX", 1000) for key, value in values.items())
    hearth = start_hearth(redis, workers=4, maxmemory=LIMIT, maxmemory_policy=policy,
                          upstream_overhead_limit="off", **PATIENT)
    clients = one_client_for_each(hearth)
    for start in range(0, len(KEYS), 20):
        keys = KEYS[start:start + 20]
        clients.append(clients.pop(0))
        for client in clients:
            assert client.pipeline(("GET", key) for key in keys) == [values[key] for key in keys]
        wait_until(lambda: hearth.info()["used_memory"] <= LIMIT, "eviction")
    info = hearth.info()
    assert info["used_memory"] > 0.9 * LIMIT
    assert sum(ttl != -2 for ttl in hearth.control.pipeline(("PTTL", key) for key in KEYS)) \
        > 0.7 * LIMIT / SIZE
    assert (info["evicted_keys"] > 0) == (policy in EVICTING)


def test_one_worker_can_use_all_of_maxmemory(start_hearth, redis):
    redis.control.pipeline(("SET", key, "v" * SIZE) for key in KEYS)
    hearth = start_hearth(redis, workers=8, maxmemory=LIMIT, maxmemory_policy="allkeys-lru",
                          **PATIENT)
    client = hearth.connect()
    for key in KEYS:
        client.call("GET", key)
    wait_until(lambda: 0.9 * LIMIT < hearth.info()["used_memory"] <= LIMIT, "a full tier")


@pytest.mark.parametrize("method", ["deadline", "sample"])
def test_sweep_clears_what_any_worker_filled(start_hearth, redis, method):
    redis.call("DEBUG", "SET-ACTIVE-EXPIRE", 0)
    hearth = start_hearth(redis, workers=4, active_expire_method=method, **PATIENT)
    clients = one_client_for_each(hearth)
    lasting, keys = hearth.call("DBSIZE"), KEYS[:200]

    def expire(milliseconds):
        redis.control.pipeline(("SET", key, "v", "PX", milliseconds) for key in keys)
        for key, client in zip(keys, itertools.cycle(clients)):
            client.call("GET", key)

    cache_until_deadline(clients[0], expire, "GET", keys[0])
    wait_until(lambda: hearth.call("DBSIZE") == lasting, "the sweep")
    info = hearth.info()
    assert info["expired_keys"] > 0 and info["db0"]["expires"] == 0
    assert all(is_hit(client, "GET", "warm") for client in clients)
