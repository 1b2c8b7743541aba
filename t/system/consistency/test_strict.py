"""`consistency strict`: a hit waits for a fence sent after it arrived."""

import pytest

from harness import CommandCounts, encode, prove_cached
from harness.freshness import counted, deliver, is_error, warm_client
from harness.relay import EVERYTHING, FEEDS, LINKS, REPLIES

pytest_plugins = ["harness.relay"]


@pytest.fixture
def hearth(start_relayed, redis):
    redis.call("SET", "key", "old")
    return start_relayed(consistency="strict")


def test_read_waits_for_the_invalidation_on_its_way(hearth, client, relay, redis):
    assert prove_cached(client, "GET", "key") == b"old"
    with relay.hold(FEEDS, REPLIES):
        redis.call("SET", "key", "new")
        with counted(hearth, "fence_waits"):
            client.send("GET", "key")
    assert client.read() == b"new"


def test_fence_sent_before_the_read_does_not_count(hearth, relay, redis):
    early, late = hearth.connect(), warm_client(hearth)
    assert prove_cached(early, "GET", "key") == b"old"
    with relay.hold(FEEDS, REPLIES) as feed:
        early.send("GET", "key")
        feed.wait_for(b"PONG\r\n")
        redis.call("SET", "key", "new")
        with counted(hearth, "fence_waits"):
            late.send("GET", "key")
        feed.release_through(b"PONG\r\n")
        hearth.info()  # a turn of the loop, in which to act on that PONG
    assert late.read() == b"new"


def test_read_does_not_join_a_fill_older_than_a_write_elsewhere(hearth, relay, redis):
    first, late = warm_client(hearth), warm_client(hearth)
    with relay.hold(LINKS, REPLIES) as fill:
        first.send("GET", "key")
        fill.wait_for(b"old")
        with relay.hold(FEEDS, REPLIES):
            redis.call("SET", "key", "new")
            deliver(late, "GET", "key")
    assert [first.read(), late.read()] == [b"old", b"new"]


def test_waiting_read_does_not_see_its_own_later_write(hearth, client, relay, redis):
    assert prove_cached(client, "GET", "key") == b"old"
    with relay.hold(FEEDS, REPLIES):
        redis.call("SET", "key", "new")
        with counted(hearth, "fence_waits"):
            client.write(encode("GET", "key") + encode("SET", "key", "mine"))
    assert [client.read(), client.read()] == [b"new", "OK"]


def test_read_waiting_for_a_feed_that_dies_is_forwarded(hearth, client, relay, redis):
    assert prove_cached(client, "GET", "key") == b"old"
    with relay.hold(FEEDS, REPLIES):
        redis.call("SET", "key", "new")
        with counted(hearth, "fence_waits"):
            client.send("GET", "key")
        relay.cut(FEEDS)
        assert client.read() == b"new"


def test_one_fence_serves_a_pipeline(client, redis):
    prove_cached(client, "GET", "key")
    counts = CommandCounts(redis)
    assert client.pipeline([("GET", "key")] * 200) == [b"old"] * 200
    assert counts["get"] == 0
    assert 1 <= counts["ping"] <= 8


def test_one_fence_serves_many_clients(hearth, relay, redis):
    clients = [warm_client(hearth) for _ in range(30)]
    counts = CommandCounts(redis)
    with relay.hold(EVERYTHING, REPLIES):
        for client in clients:
            deliver(client, "GET", "warm")
    assert [client.read() for client in clients] == [None] * len(clients)
    assert counts["get"] == 0
    assert counts["ping"] <= 8


def test_every_write_elsewhere_is_seen_at_once(client, redis):
    for value in range(50):
        redis.call("SET", "key", value)
        assert client.call("GET", "key") == b"%d" % value
        assert prove_cached(client, "GET", "key") == b"%d" % value


def test_fence_on_the_feed_does_not_vouch_for_a_link_that_died_in_silence(hearth, relay, redis):
    hearth.call("CONFIG", "SET", "upstream-outage", "error")
    reader, witness = hearth.connect(), hearth.connect(db=1)
    assert prove_cached(reader, "GET", "key") == b"old"
    prove_cached(witness, "GET", "other")
    link, = (link for link in relay.connections(LINKS) for row in redis.client_list()
             if row["addr"] == link.upstream_address and row["db"] == "0" and row["cmd"] != "hello")
    with relay.hold(link):
        redis.call("CLIENT", "KILL", "ADDR", link.upstream_address)
        redis.call("SET", "key", "new")
        deliver(reader, "GET", "key")
        prove_cached(witness, "GET", "other")  # so the feed has answered the reader's fence too
    reply = reader.read()
    assert reply == b"new" or is_error(reply, "ERR Hearth ")
