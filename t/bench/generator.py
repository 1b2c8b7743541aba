"""Runs the load generator against a contender."""

import json
from collections.abc import Sequence
from dataclasses import dataclass

import machine
from contenders import Contender
from machine import BenchError

BULK_PIPELINE = 64
BULK_CONNECTIONS = 4
BULK_SECONDS = 300
CLOSED_LOOP = {"rate": 0, "visit": 0, "burst": 0}


@dataclass(frozen=True)
class Totals:
    """What t/bench/load prints. Times are in nanoseconds."""

    requests: int
    elapsed: int
    reads: int
    proxy_cpu: int
    redis_cpu: int
    load_cpu: int
    p50: int
    p99: int
    longest: int


def drive(contender: Contender, seconds: float, ports: Sequence[int] = (), /,
          **changes: float) -> Totals:
    """
    Applies the contender's workload, to its own port or dealt over `ports`. `changes` are named as
    in options.h.
    """
    workload = contender.workload
    options = {"tls": int(contender.tls), "seconds": seconds,
               "canned": int(not contender.redis_port), "proxy_pid": contender.proxy_pid,
               "connections": workload.connections, "read": workload.read, "rate": workload.rate,
               "login": int(workload.login), "visit": workload.visit, "burst": int(workload.burst),
               "pipeline": workload.pipeline, "keys": workload.keys, "zipf": workload.zipf,
               "writes": workload.writes, "value_size": workload.value_size, **changes}
    command: list[object] = [contender.setup.program("load")]
    for name, value in options.items():
        command += ["--" + name.replace("_", "-"), value]
    for port in ports or [contender.port]:
        command += ["--port", port]
    for pid in contender.redis_pid, *contender.other_node_pids:
        command += ["--redis-pid", pid]
    for prefix in workload.prefixes:
        writes = changes.get("writes", prefix.writes)
        command += ["--prefix", f"{prefix.name},{prefix.weight},{writes}"]
    timeout = seconds + changes.get("warm_up", 0) + 90
    try:
        return Totals(**json.loads(machine.run(command, timeout=timeout)))
    except BenchError as error:
        log = contender.scratch("log").read_text(errors="replace").splitlines()[-5:]
        raise BenchError("\n".join([f"{contender.name}: {error}", *log])) from None


def visit_each_key(contender: Contender, port: int, /, **changes: float) -> None:
    bulk = {"each_key": 1, "connections": BULK_CONNECTIONS, "pipeline": BULK_PIPELINE}
    drive(contender, BULK_SECONDS, [port], **(CLOSED_LOOP | bulk | changes))


def populate(contender: Contender, **changes: float) -> None:
    """Writes every key straight to the contender's Redis, or has Hearth deal them to a cluster."""
    port = contender.port if contender.other_node_pids else contender.redis_port
    visit_each_key(contender, port, tls=0, writes=1, **changes)


def fill_tier(contender: Contender, **changes: float) -> None:
    visit_each_key(contender, contender.port, writes=0, **changes)
