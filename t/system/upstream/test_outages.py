"""
When Redis is down, slow, or drops a connection: one reply or a close, and no write twice.
This is `upstream-outage error`; test_restarts.py has the default.
"""

import functools

import pytest

from harness import PATIENT, Redis, ReplyError, prove_cached, wait_until
from harness.relay import LINKS, REPLIES, Relay


@pytest.fixture
def start_hearth(start_hearth):
    return functools.partial(start_hearth, upstream_outage="error")


def is_own_error(reply):
    return isinstance(reply, ReplyError) and str(reply).startswith("ERR Hearth ")


def wait_for_service(client):
    wait_until(lambda: not is_own_error(client.pipeline([("DBSIZE",)])[0]), "recovery")


def test_hearth_starts_before_redis(make_server, start_hearth):
    redis = make_server(Redis)
    hearth = start_hearth(redis, feed=False)
    client = hearth.connect()
    replies = client.pipeline([("GET", "k"), ("SET", "k", "v"), ("PING",)])
    assert all(map(is_own_error, replies)), replies
    redis.start()
    wait_for_service(client)
    assert prove_cached(client, "GET", "k") is None


def test_a_client_keeps_its_session_over_a_restart(hearth, redis):
    client = hearth.connect(protocol=3, db=2)
    client.pipeline([("CLIENT", "SETNAME", "survivor"), ("SET", "k", "old")])
    prove_cached(client, "GET", "k")
    redis.kill()
    hearth.wait_for(feed_up=0)
    assert is_own_error(client.pipeline([("GET", "k")])[0])
    redis.start()
    redis.connect(db=2).call("SET", "k", "new")
    wait_for_service(client)
    assert client.call("GET", "k") == prove_cached(client, "GET", "k") == b"new"
    assert client.raw("GET", "missing") == b"_\r\n"
    assert client.call("CLIENT", "GETNAME") == b"survivor"


def test_a_lost_link_fails_reads_and_closes_writers(start_hearth, redis):
    hearth = start_hearth(redis, **PATIENT)
    reader, joiner, writer, idle = clients = [hearth.connect() for _ in range(4)]
    for client in clients:
        client.call("DBSIZE")
    with redis.frozen():
        hearth.submit(reader, ("GET", "k"), ("TTL", "k"))
        hearth.submit(joiner, ("GET", "k"))
        hearth.submit(writer, ("INCR", "n"))
        redis.kill()
    assert all(map(is_own_error, [reader.read(), reader.read(), joiner.read()]))
    assert writer.read_to_end() == b""
    redis.start()
    for client in reader, joiner, idle:
        wait_for_service(client)
        assert client.call("GET", "n") is None


def test_a_late_reply_goes_to_nobody(start_hearth, redis):
    redis.call("MSET", "a", "A", "b", "B")
    hearth = start_hearth(redis, **PATIENT)
    reader, writer = hearth.connect(protocol=3), hearth.connect(protocol=3)
    reader.call("DBSIZE")
    hearth.call("CONFIG", "SET", "upstream-timeout", "200ms")
    with redis.frozen():
        writer.send("INCR", "n")
        assert is_own_error(reader.pipeline([("GET", "a")])[0])
        hearth.call("CONFIG", "SET", "upstream-timeout", "60s")
    wait_for_service(reader)
    assert reader.pipeline([("GET", "b"), ("GET", "a")]) == [b"B", b"A"]
    assert reader.call("GET", "n") in (None, b"1")


def test_a_write_that_times_out_closes_its_client_and_runs_once(start_hearth, redis):
    hearth = start_hearth(redis, **PATIENT)
    writer = hearth.connect()
    writer.call("INCR", "n")
    hearth.call("CONFIG", "SET", "upstream-timeout", "200ms")
    with redis.frozen():
        writer.send("INCR", "n")
        assert writer.read_to_end() == b""
        hearth.call("CONFIG", "SET", "upstream-timeout", "60s")
    wait_until(lambda: redis.call("GET", "n") == b"2", "the write")
    client = hearth.connect()
    wait_for_service(client)
    assert client.call("INCR", "n") == 3


def test_replies_to_a_client_that_left_go_to_nobody(start_hearth, redis):
    hearth = start_hearth(redis, **PATIENT)
    leaver, stayer = hearth.connect(), hearth.connect()
    leaver.call("MSET", "a", "A", "b", "B")
    stayer.call("DBSIZE")
    with redis.frozen():
        hearth.submit(leaver, ("GET", "a"), ("INCR", "n"))
        leaver.close()
        hearth.submit(stayer, ("GET", "b"), ("GET", "a"))
    assert [stayer.read(), stayer.read()] == [b"B", b"A"]
    hearth.wait_for(connected_clients=1)


@pytest.mark.parametrize("command", [
    "WATCH k", "MULTI", "SUBSCRIBE news", "MONITOR", "CLIENT TRACKING on", "BLPOP queue 0"])
def test_a_client_is_closed_when_its_state_is_lost(hearth, redis, command):
    client = hearth.connect(protocol=3)
    client.send(*command.split())
    if command.startswith("BLPOP"):
        redis.wait_for(blocked_clients=1)
    else:
        client.read()
    redis.kill()
    assert b"-ERR" not in client.read_to_end()
    hearth.wait_for(private_connections=0, connected_clients=0)


def test_idle_connections_closed_by_redis_are_replaced_unnoticed(hearth, client, redis):
    client.pipeline([("MULTI",), ("INCR", "n"), ("EXEC",), ("INCR", "n")])
    redis.call("CLIENT", "KILL", "TYPE", "normal")
    hearth.info()  # a turn of Hearth's loop, in which it sees them close
    assert client.call("INCR", "n") == 3
    assert client.pipeline([("MULTI",), ("INCR", "n"), ("EXEC",)])[-1] == [4]


def test_redis_at_its_own_maxclients_is_an_error_not_a_hang(hearth, client, redis):
    client.call("SET", "k", "v")
    redis.call("CONFIG", "SET", "maxclients", 1)
    assert "max number of clients" in client.error("BLPOP", "queue", 0)
    assert client.call("GET", "k") == b"v"
    redis.call("CONFIG", "SET", "maxclients", 100)
    wait_until(lambda: client.pipeline([("BLPOP", "queue", 0.01)]) == [None], "a connection")


def test_no_error_is_spliced_into_a_reply_that_has_begun(start_hearth, redis, cleanup):
    redis.call("SET", "large", "x" * 3_000_000 + "!")
    relay = cleanup.enter_context(Relay(redis.port))
    client = start_hearth(relay, no_cache_keys="large", **PATIENT).connect()
    with relay.hold(LINKS, REPLIES, start=b"!") as ending:
        client.write(b"GET large\r\nQUIT\r\n")
        assert client.stream.readline() == b"$3000001\r\n"
        relay.cut(ending.wait_for(b"!"))
    assert client.read_to_end().strip(b"x") == b""
