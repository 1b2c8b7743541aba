"""maxmemory and its policies, as a client and an operator see them."""

import pytest

from harness import PATIENT, prove_cached, wait_until

LIMIT = 1024 * 1024
COUNT = 800
SIZE = 4000


def value(key):
    return key.encode().ljust(SIZE, b".")


def populate(redis, prefix, count=COUNT, ttl=None):
    keys = [f"{prefix}:{number}" for number in range(count)]
    expiry = ["EX", ttl] if ttl else []
    redis.control.pipeline(("SET", key, value(key), *expiry) for key in keys)
    return keys


def read(client, keys):
    assert client.pipeline(("GET", key) for key in keys) == [value(key) for key in keys]


def held(hearth, keys):
    return sum(ttl != -2 for ttl in hearth.control.pipeline(("PTTL", key) for key in keys))


def batches(keys):
    return (keys[start:start + 20] for start in range(0, len(keys), 20))


@pytest.fixture
def start_small(start_hearth, redis):
    def start(policy, **directives):
        hearth = start_hearth(
            redis, maxmemory=LIMIT, maxmemory_policy=policy, **PATIENT, **directives)
        return hearth, hearth.connect()

    return start


@pytest.mark.parametrize("policy", [
    "adaptive", "allkeys-lru", "allkeys-lfu", "allkeys-random", "volatile-lru", "volatile-lfu",
    "volatile-random", "volatile-ttl"])
def test_a_policy_evicts_to_stay_within_maxmemory(start_small, redis, policy):
    keys = populate(redis, "k", ttl=1000)
    hearth, client = start_small(policy)
    for batch in batches(keys):
        for _ in range(3 if policy == "adaptive" else 1):
            read(client, batch)
    wait_until(lambda: hearth.info()["used_memory"] <= LIMIT, "eviction")
    info = hearth.info()
    assert info["evicted_keys"] > 0
    assert LIMIT / 2 < info["db0"]["keys"] * SIZE < info["used_memory"]


@pytest.mark.parametrize("policy", ["noeviction", "volatile-lru", "volatile-ttl"])
def test_with_nothing_to_evict_reads_are_forwarded(start_small, redis, policy):
    keys = populate(redis, "k")
    hearth, client = start_small(policy)
    for batch in batches(keys):
        read(client, batch)
    assert client.call("SET", "written", "while full") == "OK"
    info = hearth.info()
    assert info["evicted_keys"] == 0 and info["unfilled_policy"] > 0
    assert info["used_memory"] <= LIMIT
    assert (held(hearth, keys[:100]), held(hearth, keys[-100:])) == (100, 0)


@pytest.mark.parametrize("policy", ["volatile-lru", "volatile-lfu", "volatile-random"])
def test_volatile_policies_spare_keys_without_a_ttl(start_small, redis, policy):
    lasting, volatile = populate(redis, "lasting", 50), populate(redis, "volatile", ttl=1000)
    hearth, client = start_small(policy)
    read(client, lasting + volatile)
    assert hearth.info()["evicted_keys"] > 0
    assert held(hearth, lasting) == len(lasting)


def test_volatile_ttl_spares_distant_deadlines(start_small, redis):
    distant, near = populate(redis, "distant", 30, ttl=9000), populate(redis, "near", ttl=1000)
    hearth, client = start_small("volatile-ttl", maxmemory_samples=10)
    read(client, distant + near)
    assert held(hearth, distant) == len(distant)


@pytest.mark.parametrize("policy", ["allkeys-lru", "allkeys-lfu", "adaptive"])
def test_hot_keys_survive_a_scan(start_small, redis, policy):
    hot, cold = populate(redis, "hot", 20), populate(redis, "cold")
    hearth, client = start_small(policy, maxmemory_samples=10)
    for batch in batches(cold):
        read(client, hot + batch)
    assert hearth.info()["keyspace_hits"] > 0.9 * (COUNT - len(hot))


def test_lowering_maxmemory_evicts_in_slices_without_any_traffic(start_hearth, redis):
    keys = populate(redis, "k", 2000)
    hearth = start_hearth(
        redis, maxmemory=0, maxmemory_eviction_tenacity=0, lazyfree_lazy_eviction=True, **PATIENT)
    read(hearth.connect(), keys)
    assert hearth.call("DBSIZE") == len(keys)
    hearth.call("CONFIG", "SET", "maxmemory", LIMIT)
    wait_until(lambda: hearth.info()["used_memory"] <= LIMIT, "eviction")
    hearth.wait_for(lazyfree_pending_objects=0)


def test_a_reply_larger_than_the_tier_evicts_nothing(start_small, redis):
    redis.call("MSET", "small", "v", "huge", "x" * 2 * LIMIT)
    hearth, client = start_small("allkeys-lru", cache_max_reply_size="10mb")
    prove_cached(client, "GET", "small")
    assert len(client.call("GET", "huge")) == 2 * LIMIT
    assert (held(hearth, ["small"]), held(hearth, ["huge"])) == (1, 0)


@pytest.mark.workers
def test_maxmemory_is_for_all_workers_together(start_small, redis):
    keys = populate(redis, "k")
    hearth, first = start_small("allkeys-lru", workers=2)
    for client in first, hearth.connect():
        read(client, keys)
    wait_until(lambda: LIMIT * 0.7 < hearth.info()["used_memory"] <= LIMIT, "eviction")
