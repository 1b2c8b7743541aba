"""Out of descriptors, or unable to log: no spin, no crash and no flood."""

import contextlib
import os
import resource
import select
import time
from pathlib import Path

import pytest

from harness import PATIENT, Hearth, free_port, prove_cached, wait_until


def assert_idle(hearth):
    """Only watching for a while can show that nothing spins."""
    def processor_time():
        info = hearth.info("cpu")
        return info["used_cpu_sys"] + info["used_cpu_user"]

    before = processor_time()
    time.sleep(1)
    assert processor_time() - before < 0.2


def test_the_soft_limit_is_raised(start_hearth, redis):
    hearth = start_hearth(redis, wrapper=["prlimit", "--nofile=64:1000"], maxclients=500,
                          max_private_connections=100)
    assert resource.prlimit(hearth.pid, resource.RLIMIT_NOFILE)[0] == 1000
    hearth.wait_for_log("ready to accept")
    assert hearth.info()["maxclients"] == 500 and "too low" not in hearth.log()


def test_maxclients_is_lowered_to_fit_the_hard_limit(start_hearth, redis):
    # More than the kernel allows even to root, who could otherwise raise the limit.
    hearth = start_hearth(redis, wrapper=["prlimit", "--nofile=128"], maxclients=2_000_000_000)
    hearth.wait_for_log("limit of 128 open files is too low(.|\n)*maxclients is lowered to 80")
    clients = [hearth.connect(protocol=3) for _ in range(80)]
    assert hearth.connect().read_to_end() == b"-ERR max number of clients reached\r\n"
    assert clients[0].call("BLPOP", "queue", 0.01) is None


@pytest.mark.plain
def test_out_of_descriptors(start_hearth, redis):
    port = free_port()
    hearth = start_hearth(redis, metrics_listen=f"127.0.0.1:{port}", **PATIENT)
    bystander = hearth.connect()
    prove_cached(bystander, "GET", "k")
    limits = resource.prlimit(hearth.pid, resource.RLIMIT_NOFILE)
    in_use = len(list(Path(f"/proc/{hearth.pid}/fd").iterdir()))
    resource.prlimit(hearth.pid, resource.RLIMIT_NOFILE, (in_use + 5, limits[1]))
    crowd = [hearth.connect() for _ in range(30)]
    hearth.wait_for_log("cannot accept connections: Too many open files")
    scraper = hearth.connect(address=port)
    scraper.write(b"GET /healthz HTTP/1.0\r\n\r\n")
    assert_idle(hearth)
    assert bystander.pipeline([("GET", "k"), ("INCR", "n")]) == [None, 1]
    assert hearth.log().count("cannot accept") == 1

    resource.prlimit(hearth.pid, resource.RLIMIT_NOFILE, limits)
    assert all(client.call("PING") == "PONG" for client in crowd)
    assert scraper.read_to_end().endswith(b"ok\n")


def assert_serves_while_losing_lines(hearth):
    client = hearth.connect()
    for turn in range(200):
        hearth.call("CONFIG", "SET", "sentinel-user", f"{turn}" + "x" * 1000)
        assert client.call("INCR", "n") == turn + 1
    wait_until(lambda: hearth.info()["log_dropped_lines"] > 0, "lines to be dropped")
    assert_idle(hearth)


@pytest.mark.parametrize("options", [
    {"logfile": "/dev/full"}, {"logfile": "hearth.log", "wrapper": ["prlimit", "--fsize=500"]},
], ids=["disk", "quota"])
def test_a_log_with_no_room(start_hearth, redis, options):
    hearth = start_hearth(redis, **options)
    assert_serves_while_losing_lines(hearth)
    # The limit on file size would also spoil the counts that a coverage build writes at exit.
    if "wrapper" in options:
        hearth.kill()


@pytest.mark.parametrize("broken", [False, True], ids=["blocked", "broken"])
def test_a_log_that_nobody_reads(make_server, redis, cleanup, broken):
    reader, writer = (cleanup.enter_context(open(end, mode))
                      for end, mode in zip(os.pipe(), ["rb", "wb"]))
    hearth = make_server(Hearth, redis)
    hearth.launch(stderr=writer)
    if broken:
        reader.close()

    def answers():
        with contextlib.suppress(ConnectionError):
            return hearth.call("PING")

    wait_until(answers, "Hearth to start")
    assert_serves_while_losing_lines(hearth)
    assert broken or not select.select([], [writer], [], 0)[1], "the pipe never filled"
    hearth.stop()
