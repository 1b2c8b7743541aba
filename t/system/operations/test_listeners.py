"""Who may connect, and how."""

import select
import socket

import pytest

from harness import free_port, prove_cached, wait_until
from harness.web import outside_address


def test_ipv4_ipv6_and_unix_listeners_share_one_tier(start_hearth, redis):
    port = free_port()
    hearth = start_hearth(redis, listen=[f"127.0.0.1:{port}", f"[::1]:{port}", "unix:data.sock"])
    addresses = [("127.0.0.1", port), ("::1", port), hearth.directory / "data.sock"]
    clients = [hearth.connect(address=address) for address in addresses]
    clients[0].call("SET", "k", "v")
    assert [prove_cached(client, "GET", "k") for client in clients] == [b"v"] * 3
    assert hearth.call("DBSIZE") == 1


@pytest.mark.parametrize("form", [
    "[::1]:{port}", "unix:{directory}/redis.sock", "localhost:{port}", "redis://127.0.0.1:{port}"])
def test_forms_of_upstream_address(start_redis, start_hearth, form):
    redis = start_redis(bind="127.0.0.1 ::1", unixsocket="redis.sock")
    redis.call("SET", "k", "v")
    hearth = start_hearth(form.format(port=redis.port, directory=redis.directory), origins=[redis])
    assert prove_cached(hearth.connect(), "GET", "k") == b"v"


def test_maxclients_refuses_as_redis_does(start_hearth, redis, workers):
    hearth = start_hearth(redis, maxclients=3, workers=workers)
    clients = [hearth.connect(protocol=3) for _ in range(3)]
    assert hearth.connect().read_to_end() == b"-ERR max number of clients reached\r\n"
    clients[0].close()
    hearth.wait_for(connected_clients=2, rejected_connections=1)
    assert hearth.connect().call("PING") == "PONG"


def test_timeout_closes_idle_clients_but_not_waiting_ones(start_hearth, redis):
    hearth = start_hearth(redis, timeout=1)
    blocked, subscriber = hearth.connect(), hearth.connect()
    blocked.send("BLPOP", "queue", 0)
    subscriber.call("SUBSCRIBE", "news")
    redis.wait_for(blocked_clients=1)
    assert hearth.connect().read_to_end() == b""
    redis.call("RPUSH", "queue", "job")
    redis.call("PUBLISH", "news", "hello")
    assert blocked.read() == [b"queue", b"job"]
    assert subscriber.read() == [b"message", b"news", b"hello"]


def test_idle_time_starts_at_the_last_reply(start_hearth, redis):
    hearth = start_hearth(redis, timeout=2)
    worker = hearth.connect()
    worker.send("BLPOP", "queue", 0)
    redis.wait_for(blocked_clients=1)
    assert hearth.connect().read_to_end() == b""
    redis.call("RPUSH", "queue", "job")
    assert worker.read() == [b"queue", b"job"]
    assert redis.call("BLPOP", "a-pause", 0.4) is None
    assert worker.call("SET", "done", 1) == "OK"


def test_a_client_that_slowly_reads_a_big_reply_is_not_idle(start_hearth, redis):
    size, piece = 32 << 20, 128 << 10
    redis.call("SETRANGE", "big", size - 1, "x")
    hearth = start_hearth(redis, timeout=1)
    reader = hearth.connect()
    reader.socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, piece)
    reader.send("GET", "big")
    assert reader.stream.readline() == b"$%d\r\n" % size
    left = size + 2
    for _ in range(2):
        idler = hearth.connect()
        while left > piece and not select.select([idler.socket], [], [], 0.02)[0]:
            assert len(reader.stream.read(piece)) == piece
            left -= piece
    assert len(reader.stream.read(left)) == left
    assert reader.call("PING") == "PONG"


@pytest.fixture
def outside():
    return outside_address()


def answer(hearth, source, *command):
    with hearth.connect(source=source) as client:
        client.send(*command)
        return client.read_raw()


def test_protected_mode_keeps_outsiders_from_an_open_upstream(hearth, redis, outside):
    client = hearth.connect(source=outside)
    client.send("SET", "k", "v")
    refusal = client.read_to_end()
    assert refusal.startswith(b"-DENIED ") and b"protected mode" in refusal
    assert answer(hearth, outside, "HELLO", 3).startswith(b"-DENIED ")
    assert answer(hearth, outside, "AUTH", "default", "anything").startswith(b"-DENIED ")
    assert hearth.connect().call("GET", "k") is None


def test_protected_mode_can_be_turned_off(start_hearth, redis, outside):
    hearth = start_hearth(redis, protected_mode=False)
    assert answer(hearth, outside, "SET", "k", "v") == b"+OK\r\n"


def test_protected_mode_follows_the_upstream_password(start_redis, start_hearth, outside):
    redis = start_redis(requirepass="secret")
    hearth = start_hearth(redis, upstream_password="secret")
    assert answer(hearth, outside, "GET", "k").startswith(b"-NOAUTH ")
    assert hearth.connect(source=outside, password="secret").call("SET", "k", "v") == "OK"
    redis.call("CONFIG", "SET", "requirepass", "")
    wait_until(lambda: answer(hearth, outside, "GET", "k").startswith(b"-DENIED "), "a refusal")


@pytest.mark.parametrize("request_bytes", [
    b"POST / HTTP/1.1\r\n", b"hOsT: localhost\r\n", b"*1\r\n$4\r\npost\r\n"])
def test_http_requests_are_cut_off(hearth, client, redis, request_bytes):
    client.call("SET", "cached", "v")
    prove_cached(client, "GET", "cached")
    browser = hearth.connect()
    browser.write(request_bytes + b"SET smuggled 1\r\n")
    assert browser.read_to_end() == b""
    assert client.call("GET", "smuggled") is None
    assert "SECURITY ATTACK" not in redis.log()
