"""SIGUSR2: a successor takes the ports, and nobody is refused or misses a write."""

import contextlib
import os
import select
import signal
import socket
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from harness import HEARTH, PATIENT, TIMEOUT, Client, encode, free_port, prove_cached, wait_until
from harness.certificates import Authority
from harness.relay import FEEDS, REPLIES
from harness.upgrades import Upgradable
from harness.web import fetch

pytest_plugins = ["harness.relay"]

# A successor that starts only when the test says so.
GATED = f'read < gate; exec -a "$0" {HEARTH} "$@"'


@pytest.fixture
def start(make_server, redis):
    def start(upstream=redis, **options):
        options = {"shutdown_timeout": "600s", "origins": [redis], **PATIENT, **options}
        hearth = make_server(Upgradable, upstream, **options).start()
        hearth.wait_for_feed()
        return hearth

    return start


def served(hearth, **options):
    client = hearth.connect(**options)
    client.call("PING")
    return client


def test_nobody_is_refused_and_every_write_runs_once(start, redis, workers):
    port = free_port()
    hearth = start(workers=workers, metrics_listen=f"127.0.0.1:{port}")
    done = threading.Event()

    def visit():
        count = 0
        while not done.is_set():
            with Client(hearth.port) as writer, Client(hearth.port) as reader:
                count += 1
                assert writer.call("INCR", "n") == count
                assert reader.call("GET", "n") == b"%d" % count
            assert fetch(port, "/healthz").status == 200

    def await_visits():
        goal = int(redis.call("GET", "n") or 0) + 5
        wait_until(lambda: visits.done() or int(redis.call("GET", "n") or 0) > goal, "visits")

    with ThreadPoolExecutor(1) as pool:
        visits = pool.submit(visit)
        try:
            for _ in range(3):
                await_visits()
                hearth.upgrade()
            assert hearth.process.wait(TIMEOUT) == 0
            assert hearth.successors[1].has_exited(TIMEOUT)
            await_visits()
        finally:
            done.set()
        visits.result()


def test_a_successor_gives_out_no_id_of_an_older_client(start):
    hearth = start()
    old = hearth.connect().call("CLIENT", "ID")
    hearth.upgrade()
    assert hearth.connect().call("CLIENT", "ID") > old


def test_a_successor_inherits_no_stray_pipes(start):
    def pipes():
        folder = Path(f"/proc/{hearth.info()['process_id']}/fd")
        return {name for name in map(os.path.realpath, folder.iterdir()) if "pipe:" in name}

    hearth = start()
    before = len(pipes())
    hearth.upgrade()
    assert len(pipes()) == before


def test_every_port_goes_to_the_binary_now_at_the_path(start, tmp_path):
    authority, (tls, http, sentinel) = Authority(tmp_path), [free_port() for _ in range(3)]
    hearth = start(listen=["unix:data.sock"], tls_listen=f"localhost:{tls}",
                   metrics_listen=f"127.0.0.1:{http}", sentinel_listen=f"127.0.0.1:{sentinel}",
                   admin_password="hunter2", flags=["--admin-password", "hunter2"],
                   **authority.directives(authority.issue("server")))
    path, admin = hearth.directory / "data.sock", hearth.admin(password="hunter2")
    old = served(hearth, address=path)
    hearth.call("CONFIG", "SET", "hz", 20)
    hearth.install(f'exec -a "$0" {HEARTH} "$@" --maxclients 77')
    successor = hearth.upgrade()

    assert hearth.info()["process_id"] == successor.pid
    assert hearth.call("CONFIG", "GET", "maxclients", "consistency")[1::2] == [b"bounded", b"77"]
    assert b"hunter" not in Path(f"/proc/{successor.pid}/cmdline").read_bytes()
    hearth.wait_for_log("does not have the value that CONFIG SET gave hz")
    assert admin.read_to_end() == b""
    assert old.call("INCR", "n") == 1
    old.close()
    assert hearth.process.wait(TIMEOUT) == 0

    assert hearth.connect(address=path).call("INCR", "n") == 2
    assert hearth.connect(address=tls, tls=authority.client()).call("INCR", "n") == 3
    assert hearth.connect(address=sentinel).call("PING") == "PONG"
    assert fetch(http, "/healthz").status == 200
    successor.signal(signal.SIGTERM)
    assert successor.has_exited(TIMEOUT) and not path.exists()


def test_the_successor_follows_the_file_as_it_is_now(start):
    hearth = start(listen=["unix:old.sock", "unix:kept.sock"])
    hearth.write_config(listen=["unix:kept.sock", hearth.address], workers=2)
    hearth.upgrade()
    assert hearth.info()["workers"] == 2
    assert served(hearth) and served(hearth, address=hearth.directory / "kept.sock")
    assert not (hearth.directory / "old.sock").exists()


def read_behind_a_late_announcement(hold, reader):
    """The announcement is let through once the read is answered, or waits for a fence."""
    reader.send("GET", "key")
    wait_until(lambda: select.select([reader.socket], [], [], 0)[0] or hold.holds(b"PONG"),
               "a reply or a fence")
    hold.release()
    return reader.read()


def test_own_writes_hold_across_the_two(start, relay, invalidation):
    hearth = start(relay, invalidation=invalidation, maxmemory_policy="allkeys-lru")
    old = served(hearth)
    hearth.upgrade()
    hearth.call("RELOAD")
    new = served(hearth)
    for value, writer, reader in (b"1", old, new), (b"2", new, old):
        prove_cached(reader, "GET", "key")
        with relay.hold(FEEDS, REPLIES) as hold:
            writer.call("SET", "key", value)
            assert read_behind_a_late_announcement(hold, reader) == value

    prove_cached(new, "GET", "key")
    with relay.hold(FEEDS, REPLIES) as hold:
        old.call("SET", "key", "last")
        old.close()
        hearth.wait_for_log("upgrade complete")
        assert read_behind_a_late_announcement(hold, new) == b"last"

    prove_cached(new, "GET", "key")
    with relay.hold(FEEDS, REPLIES):
        assert new.call("GET", "key") == b"last", "hits need no fence any more"


def test_own_writes_hold_along_a_chain_whose_middle_has_gone(start, relay):
    hearth = start(relay, maxmemory_policy="allkeys-lru")
    old = served(hearth)
    middle = hearth.upgrade()
    hearth.upgrade()
    assert middle.has_exited(TIMEOUT)
    new = served(hearth)
    prove_cached(new, "GET", "key")
    with relay.hold(FEEDS, REPLIES) as hold:
        old.call("SET", "key", "new")
        assert read_behind_a_late_announcement(hold, new) == b"new"
    old.close()
    hearth.wait_for_log("upgrade complete")


def test_the_timeout_closes_clients_between_requests(start, redis):
    hearth = start(shutdown_timeout="200ms")
    idle, sending, queuing, blocked = [served(hearth) for _ in range(4)]
    request = encode("INCR", "n")
    sending.write(request[:9])
    queuing.call("MULTI")
    blocked.send("BLPOP", "queue", 0)
    redis.wait_for(blocked_clients=1)
    hearth.upgrade()
    assert idle.read_to_end() == b""
    sending.write(request[9:])
    queuing.write(encode("INCR", "m") + encode("EXEC"))
    assert sending.read_to_end() == b":1\r\n"
    assert queuing.read_to_end() == b"+QUEUED\r\n*1\r\n:1\r\n"
    assert blocked.read_to_end() == b""
    assert hearth.process.wait(TIMEOUT) == 0


def test_a_client_that_never_rests_does_not_keep_the_old_process(start):
    hearth = start(shutdown_timeout="100ms")
    hearth.connect().call("MULTI")
    hearth.upgrade()
    assert hearth.process.wait(TIMEOUT) == 0


@pytest.mark.parametrize("spoil, reason", [
    (lambda hearth: hearth.write_config("hz 0"), r"server.conf:\d+: hz: must be from 1 to 500"),
    (lambda hearth: hearth.write_config("listen unix:new.sock\nlogfile missing/log"),
     "cannot open the log file"),
    (lambda hearth: hearth.program.unlink(), "cannot run .*: No such file"),
    (lambda hearth: hearth.install("exit 3"), "exited with status 3"),
    (lambda hearth: hearth.install("kill -TERM $$"), "ended with signal 15"),
    (lambda hearth: hearth.install("exec sleep 600"), "not ready within 10 s"),
], ids=["file", "late", "missing", "exit", "signal", "hang"])
def test_the_old_process_carries_on_after_a_failure(start, relay, spoil, reason):
    hearth = start(relay, listen=["unix:data.sock"])
    path = hearth.directory / "data.sock"
    client = served(hearth, address=path)
    spoil(hearth)
    hearth.signal(signal.SIGUSR2)
    hearth.wait_for_log(f"warning: upgrade failed, and process {hearth.pid} carries on: .*{reason}")
    assert list(hearth.directory.glob("*.sock")) == [path] and served(hearth, address=path)
    assert Path(f"/proc/{hearth.pid}/task/{hearth.pid}/children").read_text() == ""
    prove_cached(client, "GET", "key")
    with relay.hold(FEEDS, REPLIES):
        assert client.call("GET", "key") is None, "hits need no fence"

    hearth.install()
    hearth.write_config()
    assert hearth.upgrade().pid == hearth.info()["process_id"]


@contextlib.contextmanager
def pending_upgrade(hearth):
    """The successor starts, if it still can, when the block ends."""
    os.mkfifo(hearth.directory / "gate")
    hearth.install(GATED)
    hearth.signal(signal.SIGUSR2)
    with open(hearth.directory / "gate", "w"):
        yield


def test_other_requests_while_the_successor_starts(start):
    hearth = start()
    with pending_upgrade(hearth):
        assert served(hearth)
        assert "an upgrade is under way" in hearth.control.error("CONFIG", "SET", "hz", 20)
        hearth.signal(signal.SIGUSR2)
        hearth.signal(signal.SIGHUP)
        hearth.wait_for_log("not upgrading: an upgrade is under way")
        hearth.wait_for_log("the reload waits")
    hearth.await_successor()
    hearth.wait_for_log("configuration reloaded")


def test_stopping_gives_up_a_pending_upgrade(start):
    hearth = start()
    with pending_upgrade(hearth):
        pid = hearth.wait_for_log(r"upgrading: .* as process (\d+)")[1]
        hearth.stop()
        assert not Path(f"/proc/{pid}").exists()


@pytest.mark.parametrize("victim", ["old", "new"])
def test_the_old_process_leaves_early(start, victim):
    hearth = start()
    client = served(hearth)
    successor = hearth.upgrade()
    if victim == "old":
        hearth.signal(signal.SIGTERM)
    else:
        successor.signal(signal.SIGKILL)
    assert client.read_to_end() == b""
    assert hearth.process.wait(TIMEOUT) == 0
    assert victim == "new" or served(hearth)


def test_the_service_manager_hears_only_from_the_main_process(start, tmp_path, cleanup):
    """As systemd has it, with NotifyAccess=main."""
    manager = cleanup.enter_context(socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM))
    manager.setsockopt(socket.SOL_SOCKET, socket.SO_PASSCRED, 1)
    manager.settimeout(TIMEOUT)
    manager.bind(f"\0{tmp_path}")
    hearth = start(environment={"NOTIFY_SOCKET": f"@{tmp_path}"})
    successor = hearth.upgrade()
    assert hearth.process.wait(TIMEOUT) == 0
    successor.signal(signal.SIGTERM)
    for sender, state in [(hearth, "READY=1"), (hearth, f"MAINPID={successor.pid}"),
                          (successor, "STOPPING=1")]:
        text, [(_, _, credentials)], _, _ = manager.recvmsg(200, 100)
        assert (memoryview(credentials).cast("i")[0], text.decode().split()[0]) == (
            sender.pid, state)


def activated(make_server, redis, *addresses, **options):
    """Under systemd's own stand-in, which starts Hearth at the first connection."""
    wrapper = ["systemd-socket-activate", *(f"--listen={each}" for each in addresses)]
    hearth = make_server(Upgradable, redis, wrapper=wrapper, **options)
    hearth.launch()
    wait_until(lambda: hearth.log().count("Listening on") == len(addresses), "the sockets")
    return hearth


def test_socket_activation(make_server, redis, tmp_path):
    port, http, path = free_port(), free_port(), tmp_path / "s"
    hearth = activated(make_server, redis, f"127.0.0.1:{port}", f"127.0.0.1:{http}", path,
                       port=port, listen=[f"127.0.0.1:{port}", f"unix:{path}"],
                       metrics_listen=f"127.0.0.1:{http}")
    assert hearth.connect().call("INCR", "n") == 1
    hearth.call("RELOAD")
    hearth.upgrade()
    assert hearth.connect(address=path).call("INCR", "n") == 2
    assert fetch(http, "/healthz").status == 200
    hearth.stop()
    assert path.is_socket(), "the file is systemd's"


def test_an_activated_socket_that_no_directive_names(make_server, redis):
    port = free_port()
    hearth = activated(make_server, redis, f"127.0.0.1:{port}")
    hearth.connect(address=port)
    assert hearth.process.wait(TIMEOUT) == 1
    hearth.kill()
    assert f"socket on 127.0.0.1:{port}; give that address to listen" in hearth.log()
