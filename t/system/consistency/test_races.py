"""Each race that could leave a wrong reply in the tier, built with the relay, in each mode."""

import socket
import struct
import time

import pytest

from harness import CommandCounts, encode, prove_cached, wait_until
from harness.freshness import (BRIEF, cache_until_deadline, counted, deliver, is_error,
                               pass_the_bound, prove_fresh, wait_for_reply, warm_client)
from harness.relay import EVERYTHING, FEEDS, LINKS, REPLIES, REQUESTS

pytest_plugins = ["harness.relay"]


@pytest.fixture(autouse=True)
def old_values(redis):
    """Written before Hearth starts, so that no invalidation is under way."""
    redis.call("MSET", "key", "old", "other", "old")


def test_invalidation_overtakes_a_fill(start_relayed, relay, redis):
    hearth = start_relayed()
    reader = warm_client(hearth)
    with relay.hold(LINKS, REPLIES) as fill:
        reader.send("GET", "key")
        fill.wait_for(b"old")
        with counted(hearth, "invalidations"):
            redis.call("SET", "key", "new")
    assert reader.read() == b"old"
    assert reader.call("GET", "key") == b"new"
    assert hearth.info()["unfilled_overtaken"] == 1
    prove_fresh(reader, redis, "key")


def test_nobody_joins_an_overtaken_fill(start_relayed, relay, redis):
    hearth = start_relayed()
    first, early, late = (warm_client(hearth) for _ in range(3))
    with relay.hold(LINKS, REPLIES) as fill:
        first.send("GET", "key")
        fill.wait_for(b"old")
        deliver(early, "GET", "key")
        with counted(hearth, "invalidations"):
            redis.call("SET", "key", "new")
        deliver(late, "GET", "key")
    assert [first.read(), early.read(), late.read()] == [b"old", b"old", b"new"]
    assert hearth.info()["joined_fills"] == 1
    assert prove_cached(first, "GET", "key") == b"new"


def test_flush_overtakes_a_fill(start_relayed, relay, redis):
    hearth = start_relayed()
    reader, late = warm_client(hearth), warm_client(hearth)
    with relay.hold(LINKS, REPLIES) as fill:
        reader.send("GET", "key")
        fill.wait_for(b"old")
        with counted(hearth, "dropped_flushed"):
            redis.call("FLUSHALL")
        deliver(late, "GET", "key")
    assert [reader.read(), late.read()] == [b"old", None]
    assert prove_cached(reader, "GET", "key") is None


def test_write_between_the_two_halves_of_a_fill(start_relayed, relay, redis):
    """It uses up the registration that PTTL made, and outdates PTTL's answer."""
    hearth = start_relayed()
    reader = warm_client(hearth)
    counts = CommandCounts(redis)
    with relay.hold(LINKS, REQUESTS, start=b"$3\r\nGET"):
        reader.send("GET", "key")
        wait_until(lambda: counts["pttl"] == 1)
        with counted(hearth, "invalidations"):
            redis.call("SET", "key", "new", "EX", 1000)
    assert reader.read() == b"new"
    assert prove_cached(reader, "GET", "key") == b"new"
    assert 0 < hearth.call("PTTL", "key") <= 1_000_000
    prove_fresh(reader, redis, "key")


@pytest.mark.parametrize("write", [
    [("SET", "key", "new")],
    [("MULTI",), ("SET", "key", "new"), ("EXEC",)],
], ids=["plain", "transaction"])
def test_read_does_not_join_a_fill_older_than_an_acknowledged_write(start_relayed, relay, write):
    hearth = start_relayed()
    first, late = warm_client(hearth), warm_client(hearth)
    writer = warm_client(hearth, protocol=3)  # which puts it on another link
    with relay.hold(FEEDS, REPLIES):
        with relay.hold(LINKS, REPLIES, start=b"old") as fill:
            first.send("GET", "key")
            fill.wait_for(b"old")
            assert writer.pipeline(write)[-1] in ("OK", ["OK"])
            deliver(late, "GET", "key")
        assert [first.read(), late.read()] == [b"old", b"new"]
        assert first.call("GET", "key") == b"new"


def test_fill_made_while_a_write_is_on_its_way(start_relayed, relay):
    hearth = start_relayed()
    reader, writer = warm_client(hearth), warm_client(hearth, protocol=3)
    with relay.hold(FEEDS, REPLIES):
        with relay.hold(LINKS, REQUESTS, start=b"new") as write:
            writer.send("SET", "key", "new")
            write.wait_for(b"new")
            assert [reader.call("GET", "key") for _ in range(3)] == [b"old"] * 3
        assert writer.read() == "OK"
        assert reader.call("GET", "key") == b"new"


def test_filling_client_leaves_while_others_wait(start_relayed, relay, redis):
    hearth = start_relayed()
    filler, *waiters = (warm_client(hearth) for _ in range(4))
    counts = CommandCounts(redis)
    with relay.hold(LINKS, REPLIES) as fill:
        filler.send("GET", "key")
        fill.wait_for(b"old")
        for waiter in waiters:
            deliver(waiter, "GET", "key")
        filler.socket.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
        filler.close()
        hearth.wait_for(connected_clients=len(waiters))
    assert [waiter.read() for waiter in waiters] == [b"old"] * len(waiters)
    assert counts["get"] == 1
    prove_fresh(waiters[0], redis, "key")


def test_link_dies_while_others_wait_for_its_fill(start_relayed, relay, redis):
    hearth = start_relayed(upstream_outage="error")
    filler, waiter = warm_client(hearth), warm_client(hearth)
    with relay.hold(LINKS, REPLIES) as fill:
        filler.send("GET", "key")
        link = fill.wait_for(b"old")
        deliver(waiter, "GET", "key")
        relay.cut(link)
    assert is_error(filler.read(), "ERR Hearth ")
    assert waiter.read() == b"old"
    prove_fresh(waiter, redis, "key")


def test_joined_read_does_not_see_its_own_later_write(start_relayed, relay):
    hearth = start_relayed(upstream_outage="error")
    filler, joiner = warm_client(hearth), warm_client(hearth)
    with relay.hold(LINKS, REPLIES) as fill:
        filler.send("GET", "key")
        fill.wait_for(b"old")
        with counted(hearth, "total_commands_processed"):
            joiner.write(encode("GET", "key") + encode("SET", "key", "new") + encode("GET", "key"))
        relay.cut(LINKS)  # so that the joined read has to be forwarded after all
    assert [joiner.read() for _ in range(3)] == [b"old", "OK", b"new"]


def test_one_push_names_two_keys_of_one_reply(start_relayed, relay, redis, invalidation):
    hearth = start_relayed()
    reader = warm_client(hearth)
    assert prove_cached(reader, "MGET", "key", "other") == [b"old", b"old"]
    with counted(hearth, "invalidations", 2), relay.hold(FEEDS, REPLIES) as feed:
        redis.call("MSET", "key", "new", "other", "new")
        feed.wait_for(b"other\r\n")
        if invalidation == "broadcast":
            feed.wait_for(b"invalidate\r\n*2\r\n")
    assert reader.call("MGET", "key", "other") == [b"new", b"new"]
    assert [prove_cached(reader, "GET", key) for key in ("key", "other")] == [b"new", b"new"]


def test_link_dies_while_the_feed_lives(start_relayed, relay, redis):
    reader = start_relayed(upstream_outage="error").connect()
    assert prove_cached(reader, "GET", "key") == b"old"
    feeds = relay.connections(FEEDS)
    relay.cut(LINKS)
    wait_until(lambda: not any(row["cmd"] == "get" for row in redis.client_list()))
    redis.call("SET", "key", "new")
    wait_for_reply(reader, b"new", "GET", "key")
    prove_fresh(reader, redis, "key")
    assert relay.connections(FEEDS) == feeds


def test_link_dies_in_silence_while_the_feed_lives(start_relayed, relay, redis):
    """Its registrations die with it, and the feed is told nothing."""
    reader = start_relayed(upstream_outage="error", **BRIEF).connect()
    assert prove_cached(reader, "GET", "key") == b"old"
    with relay.hold(LINKS):
        for link in relay.connections(LINKS):
            redis.call("CLIENT", "KILL", "ADDR", link.upstream_address)
        redis.call("SET", "key", "new")
        pass_the_bound()
        deliver(reader, "GET", "key")
    reply = reader.read()
    assert reply == b"new" or is_error(reply, "ERR Hearth ")
    wait_for_reply(reader, b"new", "GET", "key")
    prove_fresh(reader, redis, "key")


def test_feed_dies_while_the_link_lives(start_relayed, relay, redis):
    hearth = start_relayed()
    reader = hearth.connect()
    assert prove_cached(reader, "GET", "key") == b"old"
    with relay.hold(FEEDS, REPLIES) as feed:
        redis.call("SET", "key", "new")
        with counted(hearth, "dropped_flushed"):
            relay.cut(feed.wait_for(b"key\r\n"))
        assert reader.call("GET", "key") == b"new"
        redis.call("SET", "key", "newer")
        assert reader.call("GET", "key") == b"newer"
        assert hearth.info()["feed_up"] == 0
    prove_fresh(reader, redis, "key")


def test_fill_outlives_the_feed_that_covered_it(start_relayed, relay, redis):
    hearth = start_relayed()
    reader = warm_client(hearth)
    with relay.hold(LINKS, REPLIES, start=b"old") as fill:
        reader.send("GET", "key")
        fill.wait_for(b"old")
        with counted(hearth, "dropped_flushed"), relay.hold(FEEDS, REPLIES) as feed:
            redis.call("SET", "key", "new")
            relay.cut(feed.wait_for(b"key\r\n"))
        hearth.wait_for_feed()
    assert reader.read() == b"old"
    assert reader.call("GET", "key") == b"new"
    prove_fresh(reader, redis, "key")


def test_link_dies_while_the_feed_owes_an_answer_about_its_user(start_relayed, relay, redis):
    reader = start_relayed(upstream_outage="error", **BRIEF).connect()
    with relay.hold(FEEDS, REQUESTS, start=b"GETUSER"):
        wait_until(lambda: reader.call("GET", "key") and redis.command_counts().get("pttl"))
        relay.cut(LINKS)
        pass_the_bound()
    prove_fresh(reader, redis, "key")


def test_total_silence(start_relayed, relay, redis):
    hearth = start_relayed(**BRIEF)
    reader = hearth.connect()
    assert prove_cached(reader, "GET", "key") == b"old"
    with relay.hold(EVERYTHING) as silence:
        redis.call("SET", "key", "new")
        pass_the_bound()
        with counted(hearth, "bypass_lease"):
            reader.send("GET", "key")
        silence.wait_for(b"$3\r\nGET\r\n$3\r\nkey")
        assert hearth.info()["feed_up"] == 0
    assert reader.read() == b"new"
    prove_fresh(reader, redis, "key")


def test_lease_runs_from_when_the_fence_was_sent(start_relayed, relay, redis):
    reader = start_relayed(**BRIEF).connect()
    assert prove_cached(reader, "GET", "key") == b"old"
    with relay.hold(FEEDS, REPLIES) as feed:
        feed.wait_for(b"PONG\r\n")
        redis.call("SET", "key", "new")
        pass_the_bound()
        feed.release_through(b"PONG\r\n")
        assert [reader.call("GET", "key") for _ in range(20)] == [b"new"] * 20


def test_read_does_not_join_a_fill_without_a_lease(start_relayed, relay, redis):
    hearth = start_relayed(**BRIEF)
    first, late = warm_client(hearth), warm_client(hearth)
    with relay.hold(EVERYTHING, REPLIES) as silence:
        first.send("GET", "key")
        silence.wait_for(b"old")
        redis.call("SET", "key", "new")
        pass_the_bound()
        deliver(late, "GET", "key")
    assert [first.read(), late.read()] == [b"old", b"new"]


def test_script_that_writes_an_undeclared_key_is_seen_by_its_client(start_relayed, relay):
    client = start_relayed().connect()
    assert prove_cached(client, "GET", "key") == b"old"
    with relay.hold(FEEDS, REPLIES):
        assert client.call("EVAL", "return redis.call('SET', 'key', 'new')", 0) == "OK"
        deliver(client, "GET", "key")
    assert client.read() == b"new"


def test_key_expires_with_no_word_from_the_upstream(start_relayed, relay):
    client = warm_client(start_relayed())
    with relay.hold(FEEDS, REPLIES):
        cache_until_deadline(client, lambda life: client.call("SET", "key", "brief", "PX", life),
                             "GET", "key")
        assert client.call("GET", "key") is None


def test_deadline_counts_from_when_the_fill_was_sent(start_relayed, relay, redis):
    hearth = start_relayed()
    first, late = warm_client(hearth), warm_client(hearth)
    counts = CommandCounts(redis)
    with relay.hold(FEEDS, REPLIES):
        with relay.hold(LINKS, REPLIES):
            redis.call("PEXPIRE", "key", 200)
            first.send("GET", "key")
            wait_until(lambda: counts["get"] == 1)
            time.sleep(0.202)
            deliver(late, "GET", "key")
        first.read()
        assert first.call("GET", "key") is None
        assert late.read() is None


def test_write_that_passes_unread_is_seen_by_other_clients(start_relayed, relay):
    hearth = start_relayed()
    reader, writer = hearth.connect(), hearth.connect()
    assert writer.call("SCRIPT", "DEBUG", "no") == "OK"
    assert prove_cached(reader, "GET", "key") == b"old"
    with relay.hold(FEEDS, REPLIES):
        assert writer.call("SET", "key", "new") == "OK"
        deliver(reader, "GET", "key")
    assert reader.read() == b"new"
