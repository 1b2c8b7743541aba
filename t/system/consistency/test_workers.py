"""Several workers, each with a tier of its own."""

from collections import Counter

import pytest

from harness import PATIENT, prove_cached
from harness.freshness import deliver, wait_for_reply, warm_client
from harness.relay import FEEDS, LINKS, REPLIES, REQUESTS

pytest_plugins = ["harness.relay"]
pytestmark = pytest.mark.workers

WRITES = [
    [("SET", "key", "new")],
    [("MSET", "other", "new", "key", "new")],
    [("MULTI",), ("SET", "key", "new"), ("EXEC",)],
    [("EVAL", "redis.call('SET', KEYS[1], 'new')", 1, "key")],
    [("SET", "other", "new"), ("RENAME", "other", "key")],
    [("DEL", "key")],
    [("FLUSHALL",)],
    [("SWAPDB", 0, 1)],
]


def one_client_for_each(hearth, workers):
    """A worker's first read of a key is a fill, so the count of fills tells workers apart."""
    clients = [warm_client(hearth) for _ in range(workers)]
    assert hearth.info()["fills"] == workers
    return clients


def test_connections_are_spread_evenly(start_hearth, redis):
    hearth = start_hearth(redis, workers=3)
    clients = [warm_client(hearth) for _ in range(12)]
    monitor = redis.connect()
    monitor.call("MONITOR")
    for client in clients:
        client.call("INCR", "counter")
    links = Counter()
    while links.total() < len(clients):
        line = monitor.read()
        if '"INCR"' in line:
            links[line.split()[2]] += 1
    assert list(links.values()) == [4, 4, 4]


def test_admin_figures_add_up(start_hearth, redis):
    hearth = start_hearth(redis, workers=3, **PATIENT)
    clients = one_client_for_each(hearth, 3)
    before = hearth.info()
    for number, client in enumerate(clients):
        for _ in range(5):
            client.call("GET", f"key{number}")
    after = hearth.info()
    grown = {name: after[name] - before[name] for name in ("keyspace_hits", "keyspace_misses")}
    assert grown == {"keyspace_hits": 12, "keyspace_misses": 3}
    assert (after["workers"], after["connected_clients"], hearth.call("DBSIZE")) == (3, 3, 6)


def test_write_elsewhere_reaches_every_worker(start_hearth, redis, invalidation):
    clients = one_client_for_each(
        start_hearth(redis, workers=3, invalidation=invalidation, **PATIENT), 3)
    redis.call("SET", "warm", "new")
    for client in clients:
        wait_for_reply(client, b"new", "GET", "warm")


def test_own_writes_cross_workers_without_the_feed(start_relayed, relay, redis):
    reader, writer = one_client_for_each(start_relayed(workers=2), 2)
    for write in WRITES:
        writer.call("SET", "key", "old")
        assert prove_cached(reader, "GET", "key") == b"old"
        with relay.hold(FEEDS, REPLIES):
            writer.pipeline(write)
            deliver(reader, "GET", "key")
        assert reader.read() == redis.call("GET", "key") != b"old", write


def test_read_does_not_join_a_fill_older_than_another_workers_write(start_relayed, relay, redis):
    redis.call("SET", "key", "old")
    hearth = start_relayed(workers=2)
    first, writer = one_client_for_each(hearth, 2)
    late = [warm_client(hearth), warm_client(hearth)]
    with relay.hold(FEEDS, REPLIES):
        with relay.hold(LINKS, REPLIES, start=b"old") as fill:
            first.send("GET", "key")
            fill.wait_for(b"old")
            writer.call("SET", "key", "new")
            for client in late:
                deliver(client, "GET", "key")
        assert [client.read() for client in (first, *late)] == [b"old", b"new", b"new"]
        assert first.call("GET", "key") == b"new"


def test_fill_made_while_another_workers_write_is_on_its_way(start_relayed, relay, redis):
    redis.call("SET", "key", "old")
    reader, writer = one_client_for_each(start_relayed(workers=2), 2)
    with relay.hold(FEEDS, REPLIES):
        with relay.hold(LINKS, REQUESTS, start=b"new") as write:
            writer.send("SET", "key", "new")
            write.wait_for(b"new")
            assert prove_cached(reader, "GET", "key") == b"old"
        assert writer.read() == "OK"
        assert reader.call("GET", "key") == b"new"


def test_blocking_move_is_seen_by_another_worker(start_relayed, relay, redis):
    hearth = start_relayed(workers=2)
    reader, mover = one_client_for_each(hearth, 2)
    mover.send("BLMOVE", "source", "target", "LEFT", "LEFT", 0)
    hearth.wait_for(blocked_clients=1)
    assert prove_cached(reader, "LLEN", "target") == 0
    with relay.hold(FEEDS, REPLIES):
        redis.call("RPUSH", "source", "item")
        assert mover.read() == b"item"
        assert reader.call("LLEN", "target") == 1
