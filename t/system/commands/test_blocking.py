"""Blocking commands, and the private connections that they use."""

import itertools
import socket

import pytest

from harness import PATIENT, encode, prove_cached, redis_version, wait_until
from harness.conversation import assert_same_conversation, commands, requests

# Each with the write that ends its wait.
BLOCKING = [
    ("BLPOP other q 0", "RPUSH q a"),
    ("BRPOP q 0", "RPUSH q a"),
    ("BRPOPLPUSH q done 0", "RPUSH q a"),
    ("BLMOVE q done LEFT RIGHT 0", "RPUSH q a"),
    ("BZPOPMIN q 0", "ZADD q 1.5 a"),
    ("BZPOPMAX q 0", "ZADD q 1.5 a"),
    ("XREAD COUNT 1 block 0 STREAMS q $", "XADD q 1-1 f v"),
    ("XREAD BLOCK\0x 0 STREAMS q $", "XADD q 1-1 f v"),
    ("XREADGROUP GROUP streams block BLOCK 0 STREAMS s >", "XADD s 1-1 f v"),
]
BLOCKING_SINCE_7 = [("BLMPOP 0 1 q LEFT", "RPUSH q a"), ("BZMPOP 0 1 q MIN", "ZADD q 1.5 a")]


def test_every_blocking_command_waits_alone(hearth, redis, protocol):
    def reply_when_woken(server, command, write):
        waiter, other = server.connect(protocol), server.connect(protocol)
        other.pipeline(commands("FLUSHALL; XGROUP CREATE s streams $ MKSTREAM"))
        waiter.send(*command.split())
        redis.wait_for(blocked_clients=1)
        other.call(*write.split())
        return waiter.read_raw()

    for case in BLOCKING + (BLOCKING_SINCE_7 if redis_version() >= (7, 0) else []):
        assert reply_when_woken(hearth, *case) == reply_when_woken(redis, *case), case


def test_immediate_replies_and_errors_are_as_direct(hearth, redis):
    assert_same_conversation(hearth, redis, """
        RPUSH q a b c; LLEN q; LLEN r; BLPOP q 0; LLEN q; BLMOVE q r LEFT LEFT 0; LLEN q; LLEN r;
        BLPOP q x; BLPOP q -1; SET k v; BLPOP k 0; SELECT 1; RPUSH q z; BLPOP q 0; WAIT 0 0;
        WAITAOF 0 0 0; XREAD STREAMS s 0; GET k""")


def test_a_timeout_gives_redis_s_own_null(hearth, redis, protocol):
    client, direct = hearth.connect(protocol), redis.connect(protocol)
    for each in client, direct:
        each.send("BLPOP", "q", 0.01)
    assert client.read_raw() == direct.read_raw()


def test_nothing_runs_behind_a_blocking_command(client, redis):
    prove_cached(client, "GET", "k")
    client.write(b"INCR before\r\nBLPOP q 0\r\nGET k\r\nINCR after\r\n")
    assert client.read() == 1
    redis.wait_for(blocked_clients=1)
    assert redis.call("GET", "after") is None
    client.server.connect().pipeline(commands("SET k meanwhile; RPUSH q job"))
    assert [client.read() for _ in range(3)] == [[b"q", b"job"], b"meanwhile", 1]


@pytest.mark.parametrize("backlog", [0, 10000])
def test_a_client_that_leaves_while_blocked_takes_nothing(hearth, client, redis, backlog):
    client.write(encode("BLPOP", "q", 0) + encode("LPOP", "q") * backlog)
    redis.wait_for(blocked_clients=1)
    hearth.wait_for(blocked_clients=1)
    client.close()
    redis.wait_for(blocked_clients=0)
    redis.call("RPUSH", "q", "job")
    hearth.wait_for(blocked_clients=0, connected_clients=0)
    assert redis.call("LLEN", "q") == 1


def say_and_half_close(server, script):
    """The server finds the requests and the end of the stream together. Returns its answer."""
    client = server.connect()
    client.call("PING")
    with server.frozen():
        client.write(requests(script))
        client.socket.shutdown(socket.SHUT_WR)
    return client.read_to_end()


@pytest.mark.parametrize("script", [
    "RPUSH q a; BLPOP q 0",
    "RPUSH q a b; BLMOVE q r LEFT LEFT 0; BRPOP q 0; BLPOP r 0",
    "ZADD q 1 a; BZPOPMIN q 0",
    "XADD q 1-1 f v; XREAD BLOCK 0 STREAMS q 0",
    "SET k v; WAIT 0 0",
], ids=["BLPOP", "several", "BZPOPMIN", "XREAD", "WAIT"])
def test_after_a_half_close_what_need_not_block_is_served(hearth, redis, script):
    expected = say_and_half_close(redis, f"{script}; SET after 1")
    redis.call("FLUSHALL")
    assert say_and_half_close(hearth, f"{script}; SET after 1") == expected
    assert redis.call("GET", "after") == b"1"


@pytest.mark.parametrize("script", ["INCR n; BLPOP q 0", "RPUSH q a; BLPOP q 0; BLPOP q 0"])
def test_after_a_half_close_what_would_block_ends_the_pipeline(hearth, redis, script):
    expected = say_and_half_close(redis, f"{script}; SET after 1")
    redis.call("FLUSHALL")
    assert say_and_half_close(hearth, f"{script}; SET after 1") == expected
    hearth.wait_for(connected_clients=0)
    redis.wait_for(blocked_clients=0)
    redis.call("RPUSH", "q", "job")
    assert redis.control.pipeline(commands("LLEN q; GET after")) == [1, None]
    assert hearth.connect().call("BLPOP", "q", 0) == [b"q", b"job"]


def test_waiters_are_served_in_order(hearth, client, redis):
    waiters = [hearth.connect() for _ in range(5)]
    for count, waiter in enumerate(waiters, 1):
        waiter.send("BLPOP", "q", 0)
        redis.wait_for(blocked_clients=count)
    client.call("RPUSH", "q", *range(5))
    assert [int(waiter.read()[1]) for waiter in waiters] == list(range(5))


def test_a_blocked_move_invalidates_when_it_ends(start_redis, start_hearth):
    redis = start_redis()
    hearth = start_hearth(redis, invalidation="keyspace", upstream_notifications="assume")
    mover, reader = hearth.connect(), hearth.connect()
    mover.send("BLMOVE", "q", "done", "LEFT", "LEFT", 0)
    redis.wait_for(blocked_clients=1)
    assert prove_cached(reader, "LLEN", "done") == 0
    redis.call("RPUSH", "q", "job")
    assert mover.read() == b"job"
    assert reader.call("LLEN", "done") == 1


def test_upstream_timeout_spares_blocked_clients_and_subscribers(start_hearth, redis):
    hearth = start_hearth(redis, **PATIENT)
    waiter, subscriber = hearth.connect(), hearth.connect()
    subscriber.call("SUBSCRIBE", "news")
    waiter.send("BLPOP", "q", 0)
    redis.wait_for(blocked_clients=1)
    hearth.call("CONFIG", "SET", "upstream-timeout", "100ms")
    assert redis.call("BLPOP", "a-pause", 0.4) is None
    redis.control.pipeline(commands("RPUSH q job; PUBLISH news hello"))
    assert (waiter.read()[1], subscriber.read()[2]) == (b"job", b"hello")


def test_private_connections_are_returned_and_reused(hearth, client, redis):
    script = commands("RPUSH q job; BLPOP q 0; WATCH k; MULTI; INCR k; EXEC")
    client.pipeline(script)
    before = redis.info()["total_connections_received"]
    for _ in range(30):
        client.pipeline(script)
    assert redis.info()["total_connections_received"] - before < 5
    prove_cached(client, "GET", "k")


@pytest.mark.parametrize("state", [
    "WATCH k", "MULTI", "SUBSCRIBE news", "MONITOR", "CLIENT TRACKING on; GET k",
    "MULTI; SELECT 1; HELLO 3; CLIENT SETNAME used; EXEC", "WATCH k; SELECT 1; UNWATCH"])
def test_a_reused_private_connection_is_clean(start_hearth, redis, state):
    hearth = start_hearth(redis, max_private_connections=1)
    redis.call("SET", "k", "old")
    with hearth.connect() as first:
        first.pipeline(commands(state))
    hearth.wait_for(connected_clients=0)
    redis.control.pipeline(commands("SET k new; PUBLISH news hello"))
    script = commands("MULTI; GET k; CLIENT GETNAME; CLIENT GETREDIR; EXEC")
    second = hearth.connect()
    second.pipeline(script[:-1])
    assert second.raw("EXEC") == b"*3\r\n$3\r\nnew\r\n$-1\r\n:-1\r\n"


def test_private_connections_are_bounded(start_hearth, redis, workers):
    hearth = start_hearth(redis, max_private_connections=2, workers=workers)
    waiters = [hearth.connect() for _ in range(2)]
    for waiter in waiters:
        waiter.send("BLPOP", "q", 0)
    redis.wait_for(blocked_clients=2)

    late = hearth.connect()
    assert "max-private-connections" in late.error("BLPOP", "q", 0)
    # Were this client kept, its write would run outside the transaction.
    refused = hearth.connect()
    refused.write(b"MULTI\r\nSET k v\r\nEXEC\r\n")
    assert refused.read_to_end().startswith(b"-ERR Hearth ")
    assert late.call("GET", "k") is None

    late.call("RPUSH", "q", 1, 2, 3)
    assert sorted(waiter.read()[1] for waiter in waiters) == [b"1", b"2"]
    wait_until(lambda: late.pipeline([("BLPOP", "q", 0)]) == [[b"q", b"3"]], "a free connection")


@pytest.mark.parametrize("databases", [1, 3])
def test_idle_private_connections_give_way(start_hearth, redis, workers, databases):
    hearth = start_hearth(redis, max_private_connections=2, workers=workers)
    clients = [hearth.connect(db=number % databases) for number in range(10)]
    for pair in itertools.combinations(clients, 2):
        assert [client.call("WATCH", "k") for client in pair] == ["OK", "OK"]
        for client in pair:
            client.call("UNWATCH")
            client.call("PING")
    for client in clients[:2]:
        client.call("WATCH", "k")
    for client in clients[2:]:
        assert "max-private-connections" in client.error("BLPOP", "q", 0)
