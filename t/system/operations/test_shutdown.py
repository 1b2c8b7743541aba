"""Starting and stopping, and what the service manager is told."""

import contextlib
import signal
import socket
import time

import pytest

from harness import PATIENT, TIMEOUT, Hearth, encode, free_port, wait_until
from harness.web import fetch


def refuses(port):
    with contextlib.suppress(ConnectionError), socket.create_connection(("127.0.0.1", port)):
        return False
    return True


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT])
def test_requests_in_flight_finish(start_hearth, redis, workers, number):
    hearth = start_hearth(redis, workers=workers, shutdown_timeout="60s", **PATIENT)
    idle, busy = hearth.connect(protocol=3), hearth.connect(protocol=3)
    with redis.frozen():
        hearth.submit(busy, ("INCR", "n"))
        hearth.signal(number)
        assert idle.read_to_end() == b""
        assert refuses(hearth.port)
        assert "shutting down" in str(hearth.control.pipeline([("RELOAD",)])[0])
    assert busy.read_to_end() == b":1\r\n"
    assert hearth.process.wait(TIMEOUT) == 0


@pytest.mark.parametrize("deadline, signals", [("200ms", 1), ("600s", 2)])
def test_the_deadline_or_a_second_signal_ends_the_wait(start_hearth, redis, deadline, signals):
    hearth = start_hearth(redis, shutdown_timeout=deadline, **PATIENT)
    busy = hearth.connect(protocol=3)
    with redis.frozen():
        hearth.submit(busy, ("INCR", "n"))
        for _ in range(signals):
            hearth.signal(signal.SIGTERM)
            hearth.wait_for_log("shutting down")
        assert hearth.process.wait(TIMEOUT) == 0
    assert busy.read_to_end() == b""
    assert "still waiting for replies: 1" in hearth.log()


def test_the_delay_fails_readiness_and_serves_until_a_second_signal(start_hearth, redis):
    port = free_port()
    hearth = start_hearth(redis, shutdown_delay="600s", metrics_listen=f"127.0.0.1:{port}")
    early = hearth.connect()
    wait_until(lambda: fetch(port, "/readyz").status == 200, "readiness")
    hearth.signal(signal.SIGTERM)
    wait_until(lambda: fetch(port, "/readyz").status == 503, "readiness to fail")
    assert fetch(port, "/healthz").status == 200
    assert [client.call("INCR", "n") for client in (early, hearth.connect())] == [1, 2]
    hearth.signal(signal.SIGTERM)
    assert hearth.process.wait(TIMEOUT) == 0


@pytest.mark.parametrize("number, delay, least", [(signal.SIGTERM, "300ms", 0.3),
                                                  (signal.SIGINT, "600s", 0)])
def test_the_delay_ends_by_itself_and_is_not_for_sigint(start_hearth, redis, number, delay, least):
    hearth = start_hearth(redis, shutdown_delay=delay)
    started = time.monotonic()
    hearth.signal(number)
    assert hearth.process.wait(TIMEOUT) == 0
    assert time.monotonic() - started >= least


def test_subscribers_and_blocked_clients_are_closed(start_hearth, redis):
    hearth = start_hearth(redis, shutdown_timeout="200ms")
    subscriber, blocked = hearth.connect(), hearth.connect()
    subscriber.call("SUBSCRIBE", "news")
    blocked.send("BLPOP", "queue", 0)
    redis.wait_for(blocked_clients=1)
    hearth.stop()
    assert subscriber.read_to_end() == blocked.read_to_end() == b""
    redis.wait_for(connected_clients=1)


def test_a_blocked_client_does_not_hold_the_exit_up(start_hearth, redis):
    hearth = start_hearth(redis, shutdown_timeout="600s", **PATIENT)
    blocked = hearth.connect()
    blocked.send("BLPOP", "queue", 0)
    redis.wait_for(blocked_clients=1)
    hearth.stop()
    assert blocked.read_to_end() == b""


def test_a_blocking_command_that_does_not_block_gets_all_of_its_reply(start_hearth, redis):
    element = b"x" * 16_000_000
    redis.call("RPUSH", "queue", "first", element)
    hearth = start_hearth(redis, shutdown_timeout="600s", **PATIENT)
    idle, worker = hearth.connect(), hearth.connect()
    worker.call("BLPOP", "queue", 0)
    with redis.frozen():
        hearth.submit(worker, ("BLPOP", "queue", 0))
        hearth.signal(signal.SIGTERM)
        assert idle.read_to_end() == b""
    assert len(worker.read()[1]) == len(element)


def test_a_slow_reader_that_sends_more_gets_all_of_its_reply(start_hearth, redis):
    element = b"x" * 500_000
    redis.call("RPUSH", "queue", element)
    hearth = start_hearth(redis, shutdown_timeout="600s", **PATIENT)
    idle, slow = hearth.connect(), hearth.connect()
    slow.socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 65536)
    slow.send("LPOP", "queue")
    assert slow.socket.recv(1, socket.MSG_PEEK)
    hearth.signal(signal.SIGTERM)
    assert idle.read_to_end() == b""
    slow.write(encode("SET", "late", "x" * 16_000_000))
    assert len(slow.read()) == len(element)
    assert hearth.process.wait(TIMEOUT) == 0


def test_a_socket_file_is_replaced_after_a_crash_and_removed_after_a_stop(start_hearth, redis):
    hearth = start_hearth(redis, listen="unix:data.sock")
    path = hearth.directory / "data.sock"
    hearth.kill()
    assert path.is_socket()
    hearth.start()
    assert hearth.connect(address=path).call("PING") == "PONG"
    hearth.stop()
    assert not path.exists()


def test_a_live_socket_or_another_file_is_left_alone(start_hearth, make_server, redis, tmp_path):
    first = start_hearth(redis, listen="unix:../live")
    (tmp_path / "notes").write_text("keep")
    for name in "live", "notes":
        second = make_server(Hearth, redis, listen=f"unix:../{name}")
        second.launch()
        assert second.process.wait(TIMEOUT) == 1
        second.kill()
        assert f"hearth: cannot listen on unix:../{name}: Address already in use" in second.log()
    assert first.connect(address=tmp_path / "live").call("PING") == "PONG"
    assert (tmp_path / "notes").read_text() == "keep"


@pytest.mark.parametrize("abstract", [False, True])
def test_the_service_manager_is_kept_informed(start_hearth, redis, tmp_path, cleanup, abstract):
    manager = cleanup.enter_context(socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM))
    manager.settimeout(TIMEOUT)
    manager.bind(f"\0{tmp_path}" if abstract else f"{tmp_path}/notify")
    name = f"@{tmp_path}" if abstract else f"{tmp_path}/notify"
    hearth = start_hearth(redis, environment={"NOTIFY_SOCKET": name})
    hearth.call("RELOAD")
    hearth.signal(signal.SIGTERM)
    states = [manager.recv(200).split(b"\n")[0] for _ in range(4)]
    assert states == [b"READY=1", b"RELOADING=1", b"READY=1", b"STOPPING=1"]
    wait_until(lambda: not hearth.running, "the exit")
