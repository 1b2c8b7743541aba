"""MGET is put together from single-key entries, and fills them."""

import pytest

from harness import CommandCounts, is_hit, prove_cached
from harness.freshness import (cache_until_deadline, counted, deliver, is_error, reply_to,
                               wait_for_reply, warm_client)
from harness.relay import FEEDS, LINKS, REPLIES

pytest_plugins = ["harness.relay"]


@pytest.fixture
def hearth(start_relayed, redis):
    redis.call("MSET", "first", "1", "second", "2", "third", "3")
    redis.call("RPUSH", "list", "item")
    return start_relayed(no_cache_keys="private")


def test_answered_from_what_gets_filled(hearth, redis, protocol):
    client = hearth.connect(protocol)
    prove_cached(client, "MGET", "third")  # which shows that this user may run MGET at all
    for key in "first", "second", "missing":
        prove_cached(client, "GET", key)
    command = "MGET", "second", "missing", "first", "second"
    expected = redis.connect(protocol).raw(*command)
    counts = CommandCounts(redis)
    assert client.raw(*command) == expected
    assert counts["mget"] == counts["get"] == 0


def test_fills_for_gets_and_other_lists(hearth):
    client = warm_client(hearth)
    assert client.call("MGET", "first", "second", "third") == [b"1", b"2", b"3"]
    assert is_hit(client, "GET", "second")
    assert is_hit(client, "MGET", "third", "first")


def test_each_filled_key_is_invalidated(client, redis):
    keys = "first", "second", "missing"
    for key in keys:
        prove_cached(client, "MGET", *keys)
        redis.call("SET", key, "new")
        wait_for_reply(client, redis.call("MGET", *keys), "MGET", *keys)


def test_nil_for_another_type_is_not_gets_nil(client):
    assert prove_cached(client, "MGET", "first", "list") == [b"1", None]
    assert is_error(reply_to(client, "GET", "list"), "WRONGTYPE")
    assert client.call("MGET", "first", "list") == [b"1", None]


def test_key_left_out_by_pattern_is_always_fetched(client, redis):
    prove_cached(client, "GET", "first")
    for value in b"1", b"2", b"3":
        redis.call("SET", "private", value)
        assert client.call("MGET", "first", "private") == [b"1", value]


def test_each_key_keeps_its_own_deadline(hearth, relay):
    client = warm_client(hearth)

    def expire(life):
        client.call("SET", "second", "brief", "PX", life)
        client.call("MGET", "first", "second")

    with relay.hold(FEEDS, REPLIES):
        cache_until_deadline(client, expire, "GET", "second")
        assert is_hit(client, "GET", "first")
        deliver(client, "MGET", "first", "second")
    assert client.read() == [b"1", None]


def test_invalidation_overtakes_one_key_of_a_fill(hearth, relay, redis):
    client = warm_client(hearth)
    with relay.hold(LINKS, REPLIES) as fill:
        client.send("MGET", "first", "second")
        fill.wait_for(b"$1\r\n2\r\n")
        with counted(hearth, "invalidations"):
            redis.call("SET", "second", "new")
    assert client.read() == [b"1", b"2"]
    assert client.call("GET", "second") == b"new"


def test_old_entry_is_not_joined_to_a_newer_one(hearth, client, relay, redis):
    """Half of the MSET is in the tier by way of a fill, and the other half is not heard yet."""
    assert prove_cached(client, "GET", "first") == b"1"
    with relay.hold(FEEDS, REPLIES):
        redis.call("MSET", "first", "new", "second", "new")
        assert prove_cached(client, "GET", "second") == b"new"
        deliver(client, "MGET", "first", "second")
    assert client.read() == [b"new", b"new"]


def test_old_entry_is_not_joined_to_a_fetched_one(hearth, client, relay, redis):
    assert prove_cached(client, "GET", "first") == b"1"
    with relay.hold(FEEDS, REPLIES):
        redis.call("MSET", "first", "new", "second", "new")
        deliver(client, "MGET", "first", "second")
    assert client.read() == [b"new", b"new"]
