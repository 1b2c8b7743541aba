"""By default an outage looks as it does on a direct connection: a wait, and then a close."""

import subprocess
import sys

import pytest

from harness import (PATIENT, ROOT, TIMEOUT, Redis, encode, prove_cached, redis_version, spawn,
                     wait_until)
from harness.freshness import counted
from harness.relay import LINKS, REPLIES

pytest_plugins = ["harness.relay"]

CLIENTS = ROOT / "t/clients"
HOLDING = {**PATIENT, "upstream_outage_wait": "60s"}
CLOSING = {**PATIENT, "upstream_outage_wait": "100ms"}


def take_down(redis, hearth):
    redis.kill()
    hearth.wait_for(feed_up=0)


def test_the_defaults(hearth):
    assert hearth.call("CONFIG", "GET", "upstream-outage")[1] == b"close"
    assert hearth.call("CONFIG", "GET", "upstream-outage-wait")[1] == b"1s"


def test_requests_are_held_until_redis_is_back(start_hearth, redis, workers):
    hearth = start_hearth(redis, workers=workers, **HOLDING)
    veteran, waiter = hearth.connect(protocol=3, db=2), hearth.connect()
    waiter.call("SET", "k", "old")
    assert prove_cached(waiter, "GET", "k") == b"old"
    take_down(redis, hearth)
    newcomer = hearth.connect()
    veteran.write(encode("INCR", "n") * 2 + encode("GET", "missing"))
    newcomer.write(b"SELECT 1\r\nMULTI\r\nINCR n\r\nEXEC\r\n")
    waiter.write(b"GET k\r\nBLPOP queue 0\r\n")
    redis.start()
    assert [veteran.read_raw() for _ in range(3)] == [b":1\r\n", b":2\r\n", b"_\r\n"]
    assert [newcomer.read() for _ in range(4)] == ["OK", "OK", "QUEUED", [1]]
    redis.call("RPUSH", "queue", "job")
    assert [waiter.read(), waiter.read()] == [None, [b"queue", b"job"]]
    assert [redis.connect(db=db).call("GET", "n") for db in range(3)] == [None, b"1", b"2"]


def test_requests_are_held_until_redis_first_starts(make_server, start_hearth):
    redis = make_server(Redis)
    hearth = start_hearth(redis, feed=False, **HOLDING)
    client = hearth.connect()
    client.send("INCR", "n")
    hearth.wait_for(connected_clients=1)
    redis.start()
    assert client.read() == 1


def test_held_requests_are_not_taken_in_without_limit(start_hearth, redis):
    hearth = start_hearth(redis, client_query_buffer_limit="1mb", shutdown_timeout=1, **HOLDING)
    client = hearth.connect()
    client.call("DBSIZE")
    take_down(redis, hearth)
    client.socket.settimeout(0.3)
    with pytest.raises((TimeoutError, ConnectionError)):
        for _ in range(1000):
            client.write(encode("SET", "k", "x" * 1000) * 100)


def test_after_the_wait_only_clients_that_need_redis_are_closed(start_hearth, redis, workers):
    hearth = start_hearth(redis, workers=workers, **CLOSING)
    scripts = b"GET k", b"INCR n", b"PING", b"SELECT 1", b"AUTH x", b"BLPOP q 0", b"SUBSCRIBE a"
    idle, *veterans = (hearth.connect(protocol=3, db=2) for _ in range(len(scripts) + 1))
    prove_cached(idle, "GET", "k")
    take_down(redis, hearth)
    for veteran, script in zip(veterans, scripts):
        for client in veteran, hearth.connect():
            client.write(script + b"\r\n")
            assert client.read_to_end() == b"", script
    redis.start()
    hearth.wait_for_feed()
    assert idle.raw("GET", "n") == b"_\r\n"
    assert idle.call("INCR", "n") == 1
    assert redis.connect(db=2).call("GET", "n") == b"1" and redis.call("DBSIZE") == 0


@pytest.mark.parametrize("command, reply, after", [
    ("GET", b"$1\r\n7", b"7"), ("INCR", b":8", b"8")])
def test_a_request_in_flight_closes_its_client_and_runs_once(start_hearth, redis, relay, command,
                                                             reply, after):
    redis.call("SET", "n", 7)
    hearth = start_hearth(relay, **HOLDING)
    client, idle = hearth.connect(), hearth.connect()
    for each in client, idle:
        each.call("DBSIZE")
    with relay.hold(LINKS, REPLIES, start=reply) as held:
        client.send(command, "n")
        relay.cut(held.wait_for(reply))
    assert client.read_to_end() == b""
    assert idle.call("GET", "n") == after


def test_a_read_that_times_out_closes_its_client(start_hearth, redis):
    hearth = start_hearth(redis, **PATIENT)
    client = hearth.connect()
    client.call("DBSIZE")
    hearth.call("CONFIG", "SET", "upstream-timeout", "200ms")
    with redis.frozen():
        client.send("GET", "k")
        assert client.read_to_end() == b""


@pytest.mark.parametrize("command", ["GET k", "AUTH x", "HELLO 3", "BLPOP q 0"])
def test_maxclients_from_the_start_is_passed_on_in_redis_s_words(start_hearth, redis, command):
    redis.call("CONFIG", "SET", "maxclients", 1)
    hearth = start_hearth(redis, feed=False, upstream_outage_wait="100ms")
    client = hearth.connect()
    client.send(*command.split())
    assert client.read_to_end() == b"-ERR max number of clients reached\r\n"
    redis.call("CONFIG", "SET", "maxclients", 100)
    hearth.wait_for_feed()
    assert hearth.connect().call("INCR", "n") == 1


def test_only_a_new_client_is_told_loading(start_hearth, redis):
    """Libraries wait for the end of loading when they connect, and at no other time."""
    redis.call("CONFIG", "SET", "rdbcompression", "no")
    redis.call("DEBUG", "POPULATE", 20_000, "ballast", 1100)
    redis.call("SAVE")
    hearth = start_hearth(redis, **PATIENT)
    veteran = hearth.connect()
    veteran.call("DBSIZE")
    take_down(redis, hearth)
    redis.write_config(key_load_delay=2000 if redis_version() >= (7, 0) else 500,
                       loading_process_events_interval_bytes=1024)
    redis.launch()
    wait_until(lambda: "Loading RDB" in redis.log().rpartition("Server initialized")[2], "loading")

    def told_loading():
        with hearth.connect() as newcomer:
            newcomer.write(b"GET k\r\nQUIT\r\n")
            return newcomer.read_to_end().startswith(b"-LOADING")

    wait_until(told_loading, "LOADING")
    veteran.send("INCR", "n")
    assert veteran.read_to_end() == b""


@pytest.fixture(params=[HOLDING, CLOSING], ids=["held", "closed"])
def application(request, start_hearth, redis, cleanup):
    """Runs a program through Hearth, and restarts Redis once `is_at_work()`."""
    hearth = start_hearth(redis, **request.param)

    def run_across_a_restart(command, is_at_work, finish):
        process = cleanup.enter_context(spawn([*command, hearth.port], text=True,
                                              stdout=subprocess.PIPE, stderr=subprocess.STDOUT))
        cleanup.callback(process.kill)
        wait_until(is_at_work, "the program to begin")
        redis.call("SAVE")
        with counted(hearth, "total_connections_received", int(request.param is CLOSING)):
            take_down(redis, hearth)
        redis.start()
        redis.call(*finish)
        output = process.communicate(timeout=TIMEOUT)[0]
        assert process.returncode == 0 and output.endswith("done\n"), output

    return run_across_a_restart


@pytest.mark.parametrize("command", [
    ["node", CLIENTS / "restart-ioredis.js"], [sys.executable, CLIENTS / "restart_redis_py.py"],
], ids=["ioredis", "redis-py"])
def test_no_command_of_a_library_fails(application, redis, command):
    application(command, lambda: int(redis.call("GET", "round") or 0) > 5, ("SET", "stop", 1))


def test_an_rq_worker_lives_on(application, redis):
    application([sys.executable, CLIENTS / "restart_rq.py"],
                lambda: redis.info()["blocked_clients"] == 1,
                ("RPOPLPUSH", "rq:queue:later", "rq:queue:default"))
