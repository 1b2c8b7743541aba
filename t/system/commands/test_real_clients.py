"""
Real client libraries, tools and job queues, with their default settings.
The Node clients need `npm ci` in t/clients, which `./dev test` runs.
"""

import csv
import sys

import pytest

from harness import PATIENT, ROOT, CommandCounts, encode, prove_cached, run

CLIENTS = ROOT / "t/clients"


def redis_cli(hearth, *arguments, input=""):
    return run(["redis-cli", "-p", hearth.port, *arguments], input=input).stdout


@pytest.fixture
def hearth(start_hearth, start_redis):
    """In front of a stock Redis."""
    return start_hearth(start_redis(), **PATIENT)


def test_redis_cli(hearth):
    assert redis_cli(hearth, "SET", "k", "v") == "OK\n"
    assert redis_cli(hearth, "-r", 20, "GET", "k") == "v\n" * 20
    assert redis_cli(hearth, "-n", 1, "-3", "--no-raw", "HGETALL", "k") == "(empty hash)\n"
    assert redis_cli(hearth, input="MULTI\nINCR n\nEXEC\nGET n\n") == "OK\nQUEUED\n1\n1\n"
    assert hearth.info()["keyspace_hits"] >= 15


def test_redis_cli_pipe_scan_and_bigkeys(hearth):
    keys = [f"key:{number}" for number in range(2000)]
    data = b"".join(encode("SET", key, key) for key in keys).decode()
    assert "errors: 0, replies: 2000" in redis_cli(hearth, "--pipe", input=data)
    assert set(redis_cli(hearth, "--scan").split()) == set(keys)
    assert "Sampled 2000 keys" in redis_cli(hearth, "--bigkeys")


def test_redis_benchmark(hearth):
    counts = CommandCounts(*hearth.origins)
    result = run(["redis-benchmark", "-p", hearth.port, "-n", 400, "-c", 5, "-P", 4, "--csv"])
    assert {"PING_INLINE", "SET", "GET", "LPOP"} <= {
        row[0] for row in csv.reader(result.stdout.splitlines())}
    assert result.stderr == ""
    assert counts["set"] >= 400 and counts["get"] < 40
    assert int(prove_cached(hearth.connect(), "GET", "counter:__rand_int__")) == counts["incr"]


@pytest.mark.parametrize("program", ["with_redis_py.py", "with_rq.py"])
def test_python_client(hearth, program):
    result = run([sys.executable, CLIENTS / program, hearth.port])
    assert result.stdout.endswith("done\n")
    assert hearth.info()["keyspace_hits"] > 0


@pytest.mark.parametrize("program", [
    "with-node-redis.js", "with-node-redis-cache.js", "with-ioredis.js", "with-bullmq.js"])
def test_node_client(hearth, program):
    result = run(["node", CLIENTS / program, hearth.port, hearth.origins[0].port])
    assert result.stdout.endswith("done\n")
    assert hearth.info()["keyspace_hits"] > 0
