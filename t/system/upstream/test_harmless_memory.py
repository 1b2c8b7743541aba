"""Caching never takes memory that Redis needs."""

import functools

import pytest

from harness import PATIENT, free_port, wait_until
from harness.freshness import prove_fresh
from harness.load import reads
from harness.upstreams import upstream_row
from harness.web import fetch, samples

COUNT = 200_000
# With no limit on work, only the limit on memory holds fills back.
EAGER = {"upstream_overhead_limit": "off", **PATIENT}


@functools.cache
def every_key():
    return reads(f"key:{number}" for number in range(COUNT))


def read_as_if_hot(hearth, batches):
    """Each key is read three times running."""
    client = hearth.connect()
    for batch in batches:
        for _ in range(3):
            batch.run(client)


class NearlyFull:
    """A Redis at 87% of its maxmemory."""

    def __init__(self, start_redis, policy, **directives):
        self.redis = start_redis(maxmemory_policy=policy, **directives)
        self.redis.call("DEBUG", "POPULATE", COUNT, "key", 100)
        # Valkey 9 keeps a third of a megabyte for good once any client has asked for this.
        with self.redis.connect(protocol=3) as client:
            client.call("COMMAND")
        self.used = self.redis.info()["used_memory"]
        self.maxmemory = int(self.used / 0.87)
        self.redis.call("CONFIG", "SET", "maxmemory", self.maxmemory)

    def assert_unharmed(self):
        info = self.redis.info()
        assert (info["evicted_keys"], info["db0"]["keys"]) == (0, COUNT)
        assert "errorstat_OOM" not in info
        assert info["used_memory"] < 1.04 * self.used
        assert self.redis.call("SET", "key:0", "written") == "OK"


@pytest.mark.plain
@pytest.mark.parametrize("policy", ["allkeys-lru", "noeviction"])
def test_one_pass_with_the_defaults(start_redis, start_hearth, policy):
    full = NearlyFull(start_redis, policy)
    client = start_hearth(full.redis).connect()
    for batch in every_key():
        batch.run(client)
    full.assert_unharmed()


@pytest.mark.plain
@pytest.mark.parametrize("mode, policy", [
    ("tracking", "allkeys-lru"), ("tracking", "noeviction"), ("broadcast", "allkeys-random"),
    ("keyspace", "volatile-lru")])
def test_every_key_is_hot(start_redis, start_hearth, mode, policy):
    full = NearlyFull(start_redis, policy, notify_keyspace_events="KA")
    hearth = start_hearth(full.redis, invalidation=mode, **EAGER)
    read_as_if_hot(hearth, every_key()[:500])
    full.assert_unharmed()
    info = hearth.info()
    assert info["keyspace_hits"] > 0 and info["invalidation_mode"] == mode
    assert (info["unfilled_tracking_memory"] > 0) == (mode == "tracking")


@pytest.mark.plain
@pytest.mark.parametrize("shared", [True, False], ids=["same-keys", "own-keys"])
def test_several_hearths_share_one_budget(start_redis, start_hearth, shared):
    full = NearlyFull(start_redis, "allkeys-lru")
    hearths = [start_hearth(full.redis, invalidation="tracking", **EAGER) for _ in range(4)]
    clients = [hearth.connect() for hearth in hearths]
    for number, batch in enumerate(every_key()[:150 if shared else 400]):
        for client in (clients if shared else [clients[number % 4]]) * 3:
            batch.run(client)
    full.assert_unharmed()


@pytest.mark.plain
def test_restarts_do_not_renew_the_budget(start_redis, start_hearth):
    full = NearlyFull(start_redis, "noeviction")
    for run in range(5):
        hearth = start_hearth(full.redis, invalidation="tracking", **EAGER)
        read_as_if_hot(hearth, every_key()[run * 80:][:80])
        hearth.stop()
    assert full.redis.info()["tracking_total_keys"] > 0
    full.assert_unharmed()


@pytest.mark.plain
def test_budget_gives_way_to_data(start_redis, start_hearth):
    """The share that is allowed is more than Redis has left."""
    full = NearlyFull(start_redis, "allkeys-lru")
    hearth = start_hearth(full.redis, invalidation="tracking", tracking_max_memory="100mb", **EAGER)
    read_as_if_hot(hearth, every_key()[:500])
    assert full.redis.info()["evicted_keys"] == 0


def test_full_tracking_table_does_not_end_caching(start_redis, start_hearth):
    redis = start_redis()
    redis.call("DEBUG", "POPULATE", 10_000, "key", 100)
    options = {"tracking_max_memory": "100kb", **EAGER}
    earlier = start_hearth(redis, invalidation="tracking", **options)
    read_as_if_hot(earlier, reads(f"key:{number}" for number in range(10_000)))
    assert earlier.info()["unfilled_tracking_memory"] > 0
    earlier.stop()
    prove_fresh(start_hearth(redis, **options).connect(), redis, "another")


def test_tracking_memory_is_shown_against_its_limit(start_redis, start_hearth):
    redis, port, limit = start_redis(), free_port(), 200 * 1024
    redis.call("DEBUG", "POPULATE", 10_000, "key", 100)
    hearth = start_hearth(redis, invalidation="tracking", tracking_max_memory=limit,
                          metrics_listen=f"127.0.0.1:{port}", upstream_overhead_limit="off")

    def has_grown():
        read_as_if_hot(hearth, reads(f"key:{number}" for number in range(10_000)))
        return upstream_row(hearth)["tracking_memory"] > limit / 4

    wait_until(has_grown, "UPSTREAMS to show the table")
    assert 0 < redis.info()["tracking_total_keys"] * 90 < limit
    assert upstream_row(hearth)["tracking_memory"] < limit * 1.1
    assert upstream_row(hearth)["tracking_memory_limit"] == limit
    metrics, node = samples(fetch(port, "/metrics").text), f'{{node="{redis.address}"}}'
    assert metrics[f"hearth_upstream_tracking_memory_limit_bytes{node}"] == limit
    assert limit / 4 < metrics[f"hearth_upstream_tracking_memory_bytes{node}"] < limit * 1.1


def test_share_follows_the_upstreams_maxmemory(start_redis, start_hearth):
    def wait_for_limit(size):
        wait_until(lambda: upstream_row(hearth)["tracking_memory_limit"]
                   == pytest.approx(size, rel=0.05), f"a limit of {size}")

    redis = start_redis()
    hearth = start_hearth(redis, invalidation="tracking")
    wait_for_limit(16 * 1024 * 1024)
    redis.call("CONFIG", "SET", "maxmemory", 100_000_000)
    wait_for_limit(2_000_000)
    hearth.call("CONFIG", "SET", "tracking-max-memory", "1%")
    wait_for_limit(1_000_000)


def test_without_info_the_worst_is_assumed(start_redis, start_hearth):
    redis = start_redis(user="blind on >secret ~* &* +@all -info")
    redis.call("DEBUG", "POPULATE", 20_000, "key", 100)
    hearth = start_hearth(redis, invalidation="tracking", upstream_user="blind",
                          upstream_password="secret", **EAGER)
    hearth.wait_for_log("(?i)INFO.*(tracking|memory)|(tracking|memory).*INFO")
    read_as_if_hot(hearth, reads(f"key:{number}" for number in range(20_000)))
    assert 0 < redis.info()["tracking_total_keys"] <= 2500
    assert hearth.info()["unfilled_tracking_memory"] > 0
