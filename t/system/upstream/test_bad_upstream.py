"""An upstream that talks nonsense loses its connection, and nothing that it said is kept."""

import pytest

from harness import PATIENT, TIMEOUT, Closed, ReplyError, prove_cached, wait_until
from harness.vandal import Vandal

REPLY = b"$5\r\nright\r\n"
GARBAGE = {
    "unknown type": b"?what\r\n",
    "web page": b"HTTP/1.1 400 Bad Request\r\n\r\n",
    "zeros": bytes(100),
    "bad length": b"$five\r\nwrong\r\n",
    "negative length": b"$-2\r\n",
    "overflowing length": b"$18446744073709551621\r\nwrong\r\n",
    "overflowing count": b"%9223372036854775807\r\n",
    "longer than announced": b"$3\r\nwrong\r\n",
    "garbage within": b"*2\r\n:1\r\n?\r\n",
}
UNFINISHED = {
    "half a string": b"$5\r\nwro",
    "half an array": b"*2\r\n:1\r\n",
    "huge announcement": b"$400000000\r\n",
    "absurd nesting": b"*1\r\n" * 500_000,
    "endless line": b"+" + b"x" * 1_000_000,
}


@pytest.fixture
def vandal(redis, cleanup):
    redis.call("MSET", "k", "right", "other", "untouched")
    vandal = Vandal(redis)
    cleanup.callback(vandal.close)
    return vandal


@pytest.fixture
def hearth(start_hearth, vandal, redis):
    return start_hearth(vandal, origins=[redis], upstream_outage="error", **PATIENT)


def assert_recovers(hearth, vandal):
    assert vandal.dropped.wait(TIMEOUT), "Hearth kept the connection"
    client = hearth.connect()
    wait_until(lambda: client.raw("DBSIZE") == b":2\r\n", "recovery")
    assert client.pipeline([("GET", "k"), ("GET", "other")]) == [b"right", b"untouched"]
    assert prove_cached(client, "GET", "k") == b"right"


@pytest.mark.parametrize("name", GARBAGE)
def test_garbage_for_a_reply(hearth, client, vandal, name):
    vandal.spoil(REPLY, GARBAGE[name])
    assert client.error("GET", "k").startswith("ERR Hearth ")
    hearth.wait_for_log("warning: a connection to .* is dropped: it sent")
    assert_recovers(hearth, vandal)


@pytest.mark.parametrize("name", UNFINISHED)
def test_a_reply_cut_short(hearth, client, vandal, name):
    vandal.spoil(REPLY, UNFINISHED[name], then="close")
    assert client.error("GET", "k").startswith("ERR Hearth ")
    assert_recovers(hearth, vandal)


def test_a_reply_that_stops_halfway_times_out(hearth, client, vandal):
    client.call("DBSIZE")
    hearth.call("CONFIG", "SET", "upstream-timeout", "300ms")
    vandal.spoil(REPLY, UNFINISHED["half a string"])
    assert client.error("GET", "k").startswith("ERR Hearth ")
    hearth.call("CONFIG", "SET", "upstream-timeout", "60s")
    wait_until(lambda: client.raw("GET", "k") == REPLY and vandal.dropped.is_set(), "recovery")


def test_an_unasked_reply_takes_its_neighbour_with_it(hearth, client, vandal):
    # The client cannot be spared the first, but the second proves that it must not be kept.
    vandal.spoil(REPLY, b"$5\r\nwrong\r\n" + REPLY)
    client.raw("GET", "k")
    assert_recovers(hearth, vandal)


def test_garbage_for_a_write_closes_its_client(hearth, client, vandal, redis):
    vandal.spoil(b":9\r\n", GARBAGE["unknown type"])
    client.send("APPEND", "other", "")
    assert client.read_to_end() == b""
    assert_recovers(hearth, vandal)


def test_garbage_on_a_private_connection(hearth, client, vandal):
    client.call("WATCH", "k")
    vandal.spoil(REPLY, GARBAGE["garbage within"])
    with pytest.raises((Closed, ReplyError)):
        client.call("GET", "k")
    assert client.read_to_end() == b""
    assert_recovers(hearth, vandal)


@pytest.mark.parametrize("garbage", [b"?\r\n", b"+UNASKED\r\n", b">1\r\n$-7\r\n"])
def test_garbage_in_place_of_an_invalidation(start_hearth, vandal, redis, invalidation, garbage):
    client = start_hearth(vandal, origins=[redis], invalidation=invalidation,
                          upstream_outage="error", **PATIENT).connect()
    prove_cached(client, "GET", "k")
    push = b">4\r\n$8\r\npmessage" if invalidation == "keyspace" else b">2\r\n$10\r\ninvalidate"
    vandal.spoil(push, garbage)
    redis.call("SET", "k", "new")
    assert vandal.dropped.wait(TIMEOUT), "Hearth kept the feed"
    assert client.call("GET", "k") == prove_cached(client, "GET", "k") == b"new"


@pytest.mark.parametrize("greeting", [b"?\r\n", b":1\r\n:2\r\n:3\r\n:4\r\n:5\r\n:6\r\n:7\r\n" * 9])
def test_garbage_for_a_greeting(start_hearth, vandal, redis, greeting):
    vandal.spoil(b"%7\r\n", greeting)
    assert_recovers(start_hearth(vandal, origins=[redis]), vandal)
