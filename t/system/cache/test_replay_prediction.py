"""From a real recording of MONITOR, hearth-replay predicts the real proxy's hit ratio."""

import itertools
import random
import subprocess
import time

import pytest

from harness import HEARTH, PATIENT, ReplyError, run, spawn, wait_until
from harness.load import zipf

STEPS = 3000
SCRIPT = "redis.call('get', KEYS[1]) redis.call('rpush', 'l' .. KEYS[1], 1)"


def keys(name, count, steps=STEPS):
    return zipf([f"{name}:{number}" for number in range(count)], steps, seed=1)


def sessions(call, chance):
    for key in keys("session", 100, STEPS // 2):
        call("GET", key)
        call("SET", key, 'a "quoted"\r\n\xff value', "EX", 1800)


def more_than_fits(call, chance):
    for key in keys("page", 2000):
        if call("GET", key) is None or chance() < 0.05:
            call("SET", key, "v" * 4000)


def short_lives(call, chance):
    """Paced by the clock, since that is what keys expire by."""
    end = time.monotonic() + 1.5
    for key in itertools.cycle(keys("quote", 100)):
        if call("HGETALL", key) == []:
            call("HSET", key, "price", 1)
            call("PEXPIRE", key, 200)
        if call("GET", key + ":text") is None:
            call("SET", key + ":text", "v", "PX", 400)
        if time.monotonic() > end:
            return


def databases(call, chance):
    for key in keys("user", 200):
        db = int(chance() * 3)
        call(*(("INCR", key) if chance() < 0.1 else ("GET", key)), db=db)
        if chance() < 0.001:
            call("FLUSHDB", db=db)


def all_sorts(call, chance):
    names = keys("item", 60, STEPS // 2)
    for key, other in zip(names, reversed(names)):
        menu = [("MGET", key, other), ("HGET", "h" + key, int(chance() * 3)), ("EXISTS", key),
                ("LRANGE", "l" + key, 0, 9), ("EXISTS", key, other), ("TTL", key)] * 4 + [
                ("MSET", key, 1, other, 2), ("HINCRBY", "h" + key, 1, 1), ("DEL", other),
                ("EVAL", SCRIPT, 1, key)]
        call(*menu[int(chance() * len(menu))])
        if chance() < 0.1:
            for command in ("WATCH", key), ("GET", key), ("MULTI",), ("INCR", key), ("EXEC",):
                call(*command)
        elif chance() < 0.2:
            call(("MULTI",), ("GET", key), ("HLEN", "h" + key), ("EXEC",))


@pytest.mark.parametrize("workload, maxmemory, least, most", [
    (sessions, "64mb", 0, 0), (more_than_fits, "600kb", 20, 60), (short_lives, "64mb", 1, 95),
    (databases, "64mb", 20, 70), (all_sorts, "64mb", 20, 70)])
def test_the_prediction_is_within_three_points(start_redis, start_hearth, tmp_path, cleanup,
                                               workload, maxmemory, least, most):
    """Each command goes to the recorded Redis and then to Hearth, so both see the same timing."""
    def call(*command, db=0):
        direct, proxied = clients[db]
        commands = command if isinstance(command[0], tuple) else [command]
        replies = direct.pipeline(commands) + proxied.pipeline(commands)
        assert not any(isinstance(each, ReplyError) for each in replies)
        return replies[0]

    recorded, path = start_redis(), tmp_path / "monitor.txt"
    hearth = start_hearth(start_redis(), maxmemory=maxmemory, upstream_overhead_limit="off",
                          **PATIENT)
    clients = [(recorded.connect(db=db), hearth.connect(db=db)) for db in range(3)]
    with path.open("wb") as output:
        monitor = cleanup.enter_context(spawn(
            ["redis-cli", "-h", "127.0.0.1", "-p", recorded.port, "MONITOR"], stdout=output,
            stderr=subprocess.DEVNULL))
    cleanup.callback(monitor.kill)
    wait_until(lambda: path.read_bytes().startswith(b"OK"), "MONITOR to start")
    workload(call, random.Random(1).random)
    call("ECHO", "the end")
    wait_until(lambda: b"the end" in path.read_bytes(), "the recording to be whole")

    header, row = (line.split() for line in run(
        [HEARTH.with_name("hearth-replay"), "--maxmemory", maxmemory, "--policy", "adaptive", path]
    ).stdout.splitlines())
    predicted, info = dict(zip(header, row)), hearth.info()
    hits = 100 * info["keyspace_hits"]
    measured = hits / (info["keyspace_hits"] + info["keyspace_misses"])
    print(f"hit% {predicted['hit%']} predicted, {measured:.2f} measured")
    assert least <= measured <= most
    assert float(predicted["hit%"]) == pytest.approx(measured, abs=3)
    saved = hits / info["total_commands_processed"]
    assert float(predicted["saved%"]) == pytest.approx(saved, abs=3)
