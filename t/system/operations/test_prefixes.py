"""PREFIXES: the traffic under each key prefix, and whether caching it pays."""

import pytest

from harness import PATIENT, prove_cached, wait_until
from harness.cluster import Cluster


def prefixes(hearth, *arguments):
    """By name, in the order given."""
    rows = [dict(zip(map(bytes.decode, row[::2]), row[1::2]))
            for row in hearth.call("PREFIXES", *arguments)]
    return {row.pop("prefix"): {**row, "pays": row["pays"].decode()} for row in rows}


def settled(hearth, client):
    """Once all that the client has sent so far has been counted."""
    def marks():
        return prefixes(hearth).get(b"mark:", {}).get("reads", 0)

    before = marks()
    wait_until(lambda: client.call("GET", "mark:") or marks() > before, "the counts to arrive")
    return prefixes(hearth)


@pytest.mark.parametrize("mode, served, unused", [
    ("on", "hits", "observed_hits"), ("observe", "observed_hits", "hits")])
def test_light_traffic_is_counted_exactly_and_judged(start_hearth, redis, mode, served, unused):
    hearth = start_hearth(redis, cache_mode=mode, no_cache_keys="lock:*", **PATIENT)
    client = hearth.connect()
    for _ in range(20):
        client.call("GET", "shop:item:7:name")
    for whole in False, False, False, True, True:
        commands = [("GET", "session:a"), ("SET", "session:a", "v")]
        client.pipeline([("MULTI",), *commands, ("EXEC",)] if whole else commands)
        redis.call("SET", "log:1", "written elsewhere")
    client.call("GET", "lock:a")
    client.call("GET", "bare")
    rows = settled(hearth, client)
    del rows[b"mark:"]
    assert [row.pop(unused) for row in rows.values()] == [0] * 5
    assert list(rows.items()) == [
        (b"shop:item:", {"reads": 20, "writes": 0, served: 19, "pays": "yes"}),
        (b"session:", {"reads": 5, "writes": 5, served: 0, "pays": "no"}),
        (b"log:", {"reads": 0, "writes": 5, served: 0, "pays": "no"}),
        (b"(other)", {"reads": 1, "writes": 0, served: 0, "pays": "no"}),
        (b"lock:", {"reads": 1, "writes": 0, served: 0, "pays": "unknown"})]
    assert len(prefixes(hearth, 2)) == 2
    assert "positive" in str(hearth.admin().error("PREFIXES", 0))
    hearth.call("CONFIG", "RESETSTAT")
    assert b"session:" not in prefixes(hearth)


def test_hits_do_not_pay_for_a_flood_of_writes(start_hearth, redis):
    hearth = start_hearth(redis, **PATIENT)
    client = hearth.connect()
    prove_cached(client, "GET", "counter:read")
    redis.control.pipeline(("SET", f"counter:{number}", 1) for number in range(5000))
    row = wait_until(lambda: (row := settled(hearth, client)[b"counter:"])["writes"] and row)
    assert row["hits"] > 0 and row["pays"] == "no"


@pytest.mark.workers
def test_heavy_traffic_is_estimated_over_all_workers_and_nodes(start_redis, start_hearth):
    def row():
        return prefixes(hearth).get(b"item:", {"reads": 0})

    cluster = Cluster(start_redis, replicas=False)
    hearth = start_hearth(cluster.primaries, upstream_mode="cluster", workers=2,
                          upstream_overhead_limit="off", **PATIENT)
    keys = cluster.key_on_each("item:")
    for client in hearth.connect(), hearth.connect():
        for _ in range(20):
            client.pipeline([("GET", key) for key in keys] * 250 + [("MGET", *keys)] * 100)
    wait_until(lambda: row()["reads"] > 0.85 * 42_000, "the reads to be counted")
    assert 0.8 * 42_000 < row()["hits"] <= row()["reads"] < 1.15 * 42_000
    assert row()["pays"] == "yes" and len(hearth.call("PREFIXES")) == 1


def test_a_flood_of_names_is_bounded_and_hides_no_busy_prefix(start_hearth, redis):
    def flood(*keys):
        names = (b"%d\xff\r\n:" % next(numbers) + b"x" * 500 for _ in range(100))
        client.pipeline(("GET", key) for name in names for key in (name, *keys))
        return prefixes(hearth)

    hearth = start_hearth(redis, upstream_overhead_limit="off", maxmemory="1mb", **PATIENT)
    client, numbers = hearth.connect(), iter(range(10 ** 9))
    wait_until(lambda: len(flood()) == 32, "the table to fill")
    wait_until(lambda: flood(b"\0late:1").get(b"\0late:", {}).get("reads", 0) > 1000,
               "a prefix that came late to be listed")
    rows = prefixes(hearth)
    assert len(rows) == 32 and set(list(rows)[:2]) == {b"(other)", b"\0late:"}
    assert all(name.endswith(b"\xff\r\n:") for name in list(rows)[2:])


def test_prefixes_need_the_admin_password(start_hearth, redis):
    hearth = start_hearth(redis, admin_password="sesame")
    assert "NOAUTH" in str(hearth.admin().error("PREFIXES"))
