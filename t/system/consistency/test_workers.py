"""The freshness promises across workers, which share one tier and one set of fills."""

from collections import Counter

import pytest

from harness import PATIENT, CommandCounts, is_hit, prove_cached
from harness.freshness import (BRIEF, counted, deliver, pass_the_bound, wait_for_reply,
                               warm_client)
from harness.relay import FEEDS, LINKS, REPLIES, REQUESTS
from harness.workers import one_client_for_each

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
    clients = one_client_for_each(hearth)
    before = hearth.info()
    for number, client in enumerate(clients):
        for _ in range(5):
            client.call("GET", f"key{number}")
    after = hearth.info()
    grown = {name: after[name] - before[name] for name in ("keyspace_hits", "keyspace_misses")}
    assert grown == {"keyspace_hits": 12, "keyspace_misses": 3}
    assert (after["workers"], after["connected_clients"]) == (3, 3)
    assert after["db0"]["keys"] == before["db0"]["keys"] + 3


def test_write_elsewhere_reaches_every_worker(start_hearth, redis, invalidation):
    clients = one_client_for_each(
        start_hearth(redis, workers=3, invalidation=invalidation, **PATIENT))
    assert all(is_hit(client, "GET", "warm") for client in clients)
    redis.call("SET", "warm", "new")
    for client in clients:
        wait_for_reply(client, b"new", "GET", "warm")


def test_own_writes_cross_workers_without_the_feed(start_relayed, relay, redis):
    hearth = start_relayed(workers=2)
    reader, writer = one_client_for_each(hearth)
    for write in WRITES:
        writer.call("SET", "key", "old")
        assert prove_cached(reader, "GET", "key") == b"old"
        with relay.hold(FEEDS, REPLIES):
            writer.pipeline(write)
            deliver(reader, "GET", "key")
        assert reader.read() == redis.call("GET", "key") != b"old", write
    info = hearth.info()
    assert (info["miss_overwritten"], info["dropped_stamp"]) == (0, 0)


def test_read_does_not_join_a_fill_older_than_another_workers_write(start_relayed, relay, redis):
    redis.call("SET", "key", "old")
    hearth = start_relayed(workers=2)
    first, writer = one_client_for_each(hearth)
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
    reader, writer = one_client_for_each(start_relayed(workers=2))
    with relay.hold(FEEDS, REPLIES):
        with relay.hold(LINKS, REQUESTS, start=b"new") as write:
            writer.send("SET", "key", "new")
            write.wait_for(b"new")
            assert prove_cached(reader, "GET", "key") == b"old"
        assert writer.read() == "OK"
        assert reader.call("GET", "key") == b"new"


def test_blocking_move_is_seen_by_another_worker(start_relayed, relay, redis):
    hearth = start_relayed(workers=2)
    reader, mover = one_client_for_each(hearth)
    mover.send("BLMOVE", "source", "target", "LEFT", "LEFT", 0)
    hearth.wait_for(blocked_clients=1)
    assert prove_cached(reader, "LLEN", "target") == 0
    with relay.hold(FEEDS, REPLIES):
        redis.call("RPUSH", "source", "item")
        assert mover.read() == b"item"
        assert reader.call("LLEN", "target") == 1


def test_misses_on_several_workers_share_one_fill(start_relayed, relay, redis):
    redis.call("SET", "key", "value")
    first, *others = one_client_for_each(start_relayed(workers=4))
    counts = CommandCounts(redis)
    with relay.hold(LINKS, REPLIES, start=b"value") as fill:
        first.send("GET", "key")
        fill.wait_for(b"value")
        for client in others:
            deliver(client, "GET", "key")
    assert [client.read() for client in (first, *others)] == [b"value"] * 4
    assert (counts["get"], counts["pttl"]) == (1, 1)


def test_shared_fill_outlives_the_client_that_began_it(start_relayed, relay, redis):
    redis.call("SET", "key", "value")
    hearth = start_relayed(workers=2)
    first, second = one_client_for_each(hearth)
    with relay.hold(LINKS, REPLIES, start=b"value") as fill:
        first.send("GET", "key")
        fill.wait_for(b"value")
        deliver(second, "GET", "key")
        first.close()
    assert second.read() == b"value"
    hearth.wait_for(connected_clients=1)


@pytest.mark.parametrize("together", [True, False], ids=["one-write", "read-after-refill"])
def test_pipelined_read_sees_its_write_despite_a_refill(start_relayed, relay, redis, together):
    redis.call("SET", "key", "old")
    hearth = start_relayed(workers=2)
    reader, writer = one_client_for_each(hearth)
    assert prove_cached(writer, "GET", "key") == b"old"
    pipeline = [("SET", "key", "new"), ("GET", "key")]
    with relay.hold(FEEDS, REPLIES):
        with relay.hold(LINKS, REQUESTS, start=b"new") as write:
            hearth.submit(writer, *pipeline[:2 if together else 1])
            write.wait_for(b"new")
            assert prove_cached(reader, "GET", "key") == b"old"
            if not together:
                deliver(writer, *pipeline[1])
        assert [writer.read(), writer.read()] == ["OK", b"new"]
        assert reader.call("GET", "key") == b"new"


def fill_through(filler, clients, relay, redis):
    """Has one client fill a key that is then a hit for all. Returns the link that it used."""
    redis.call("SET", "key", "old")
    with relay.hold(LINKS, REPLIES, start=b"old") as fill:
        filler.send("GET", "key")
        link = fill.wait_for(b"old")
    assert filler.read() == b"old"
    assert [prove_cached(client, "GET", "key") for client in clients] == [b"old"] * len(clients)
    return link


@pytest.mark.parametrize("invalidation", ["tracking"])
@pytest.mark.parametrize("worker", range(3))
def test_entry_dies_on_every_worker_with_the_link_that_tracks_it(start_relayed, relay, redis,
                                                                 worker):
    clients = one_client_for_each(start_relayed(upstream_outage="error", workers=3))
    link = fill_through(clients[worker], clients, relay, redis)
    with relay.hold(link):
        assert redis.call("CLIENT", "KILL", "ADDR", link.upstream_address) == 1
        redis.call("SET", "key", "new")
        relay.cut(link)
    for client in clients[worker + 1:] + clients[:worker + 1]:
        wait_for_reply(client, b"new", "GET", "key")


@pytest.mark.parametrize("invalidation", ["tracking"])
@pytest.mark.parametrize("worker", range(3))
def test_link_that_dies_in_silence_ends_its_hits_on_every_worker(start_relayed, relay, redis,
                                                                 worker):
    clients = one_client_for_each(start_relayed(workers=3, **BRIEF))
    link = fill_through(clients[worker], clients, relay, redis)
    del clients[worker]
    with relay.hold(link):
        assert redis.call("CLIENT", "KILL", "ADDR", link.upstream_address) == 1
        redis.call("SET", "key", "new")
        pass_the_bound()
        assert [client.call("GET", "key") for client in clients] == [b"new", b"new"]


def test_silent_feed_ends_hits_on_every_worker(start_relayed, relay, redis):
    clients = one_client_for_each(start_relayed(workers=3, **BRIEF))
    fill_through(clients[0], clients, relay, redis)
    with relay.hold(FEEDS):
        redis.call("SET", "key", "new")
        pass_the_bound()
        assert [client.call("GET", "key") for client in clients] == [b"new"] * 3


def test_strict_reads_on_every_worker_wait_for_the_one_feed(start_relayed, relay, redis):
    hearth = start_relayed(workers=3, consistency="strict")
    clients = one_client_for_each(hearth)
    fill_through(clients[0], clients, relay, redis)
    with relay.hold(FEEDS, REPLIES):
        redis.call("SET", "key", "new")
        with counted(hearth, "fence_waits", 3):
            for client in clients:
                client.send("GET", "key")
    assert [client.read() for client in clients] == [b"new"] * 3


@pytest.mark.parametrize("order", [1, -1], ids=["first-worker", "second-worker"])
def test_earlier_fence_of_another_worker_does_not_count(start_relayed, relay, redis, order):
    hearth = start_relayed(workers=2, consistency="strict")
    early, late = clients = one_client_for_each(hearth)[::order]
    fill_through(early, clients, relay, redis)
    with relay.hold(FEEDS, REPLIES) as feed:
        early.send("GET", "key")
        feed.wait_for(b"PONG\r\n")
        redis.call("SET", "key", "new")
        with counted(hearth, "fence_waits"):
            late.send("GET", "key")
        feed.release_through(b"PONG\r\n")
        hearth.info()  # a turn of the loops, in which to act on that PONG
    assert late.read() == b"new"


def test_strict_read_does_not_join_another_workers_older_fill(start_relayed, relay, redis):
    redis.call("SET", "key", "old")
    first, late = one_client_for_each(start_relayed(workers=2, consistency="strict"))
    with relay.hold(LINKS, REPLIES, start=b"old") as fill:
        first.send("GET", "key")
        fill.wait_for(b"old")
        with relay.hold(FEEDS, REPLIES):
            redis.call("SET", "key", "new")
            deliver(late, "GET", "key")
    assert [first.read(), late.read()] == [b"old", b"new"]
