"""A client's own CLIENT TRACKING, for a cache of its own in front of Hearth."""

import pytest

from harness import CommandCounts, prove_cached
from harness.conversation import assert_same_conversation

CONVERSATIONS = {
    "default": """
        GET k; GET k; CLIENT TRACKING on; CLIENT TRACKINGINFO; CLIENT GETREDIR; GET k; SET k 1;
        PING; CLIENT TRACKING off; CLIENT TRACKINGINFO; GET k; SET k 2; PING""",
    "opt in": """
        CLIENT CACHING yes; CLIENT TRACKING on OPTIN; GET a; CLIENT CACHING yes; GET b;
        CLIENT CACHING no; MSET a 1 b 1; PING; CLIENT CACHING yes; PING; GET a; SET a 2; PING""",
    "opt out": "CLIENT TRACKING on OPTOUT; GET a; CLIENT CACHING no; GET b; MSET a 1 b 1; PING",
    "errors": """
        CLIENT TRACKING maybe; CLIENT TRACKING on PREFIX a; CLIENT TRACKING on OPTIN OPTOUT;
        CLIENT TRACKING on REDIRECT x; CLIENT TRACKING on REDIRECT 999999;
        CLIENT TRACKING on REDIRECT 1000000099999; CLIENT GETREDIR; CLIENT TRACKING on;
        CLIENT TRACKING on BCAST; CLIENT TRACKING on REDIRECT; GET k; SET k 1; PING""",
    "with transactions": """
        MULTI; CLIENT TRACKING on; EXEC; GET k; SET k 1; MULTI; GET k; EXEC; SELECT 1; SET k 2;
        GET k; RESET; HELLO 3; SET k 3; CLIENT GETREDIR""",
}


@pytest.mark.parametrize("name", CONVERSATIONS)
def test_same_as_direct(hearth, redis, name):
    assert_same_conversation(hearth, redis, CONVERSATIONS[name])


def test_a_tracking_client_s_reads_reach_redis(start_hearth, redis, invalidation):
    client = start_hearth(redis, invalidation=invalidation).connect(protocol=3)
    prove_cached(client, "GET", "k")
    client.call("CLIENT", "TRACKING", "on")
    counts = CommandCounts(redis)
    for number in range(3):
        client.call("GET", "k")
        redis.call("SET", "k", number)
        assert client.read_raw() == b">2\r\n$10\r\ninvalidate\r\n*1\r\n$1\r\nk\r\n"
    assert counts["get"] == 3
    redis.call("FLUSHALL")
    assert client.read() == [b"invalidate", None]
    client.call("CLIENT", "TRACKING", "off")
    prove_cached(client, "GET", "k")


def test_hearth_s_own_tracking_is_invisible(start_hearth, redis):
    client = start_hearth(redis, invalidation="tracking").connect(protocol=3)
    prove_cached(client, "GET", "k")
    assert client.call("CLIENT", "GETREDIR") == -1
    assert client.call("CLIENT", "TRACKINGINFO")[b"flags"] == [b"off"]
    assert client.error("CLIENT", "CACHING", "yes").startswith("ERR CLIENT CACHING can be called")
    client.pipeline([("SET", "k", "v"), ("FLUSHALL",), ("DBSIZE",)])
    assert client.pushes == []


def test_broadcast(hearth, redis):
    client = hearth.connect(protocol=3)
    client.call("CLIENT", "TRACKING", "on", "BCAST", "PREFIX", "user:")
    redis.call("MSET", "other", 1, "user:1", 1)
    assert client.read() == [b"invalidate", [b"user:1"]]


@pytest.mark.parametrize("subscribes", ["before", "after"])
def test_redirect_to_a_subscriber(start_hearth, redis, workers, subscribes):
    hearth = start_hearth(redis, workers=workers)
    target, reader = hearth.connect(), hearth.connect()
    target_id = target.call("CLIENT", "ID")
    steps = [lambda: target.call("SUBSCRIBE", "__redis__:invalidate"),
             lambda: reader.call("CLIENT", "TRACKING", "on", "REDIRECT", target_id)]
    for step in steps if subscribes == "before" else reversed(steps):
        step()
    assert reader.call("CLIENT", "GETREDIR") == target_id
    assert reader.call("CLIENT", "TRACKINGINFO")[2:4] == [b"redirect", target_id]
    reader.call("GET", "k")
    redis.call("SET", "k", "v")
    assert target.read() == [b"message", b"__redis__:invalidate", [b"k"]]


def test_redirect_to_an_idle_resp3_client_that_then_leaves(start_hearth, redis, workers):
    hearth = start_hearth(redis, workers=workers)
    target, reader = hearth.connect(protocol=3), hearth.connect(protocol=3)
    target_id = target.call("CLIENT", "ID")
    reader.call("CLIENT", "TRACKING", "on", "REDIRECT", target_id)
    reader.pipeline([("GET", "a"), ("GET", "b")])
    redis.call("SET", "a", "v")
    assert target.read() == [b"invalidate", [b"a"]]
    target.call("QUIT")
    hearth.wait_for(connected_clients=1)
    redis.call("PING")
    redis.call("SET", "b", "v")
    assert reader.read() == [b"tracking-redir-broken", target_id]


def test_redirect_to_itself(client, redis):
    client.call("CLIENT", "TRACKING", "on", "REDIRECT", client.call("CLIENT", "ID"))
    client.pipeline([("GET", "k"), ("SUBSCRIBE", "__redis__:invalidate")])
    redis.call("SET", "k", "v")
    assert client.read() == [b"message", b"__redis__:invalidate", [b"k"]]
