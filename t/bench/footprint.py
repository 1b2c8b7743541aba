"""Resident memory per entry and per idle connection, as the growth of a fresh process."""

import time
from collections.abc import Callable
from contextlib import ExitStack, closing

import contenders
import generator
import machine
import wire
from contenders import Contender, Setup
from machine import BenchError
from report import Goal, print_section
from workloads import Workload

KEY_LENGTH = 16
IDLE_CONNECTIONS = 10_000
SETTLE_SECONDS = 3  # allocators give freed pages back after a delay


def growth(pid: int, action: Callable[[], None]) -> int:
    before = machine.resident_bytes(pid)
    action()
    time.sleep(SETTLE_SECONDS)
    return machine.resident_bytes(pid) - before


def per_entry(setup: Setup, expire_at: int) -> tuple[float, float]:
    """Hearth's and Redis's bytes beyond key and value. Redis's are from before it tracks any."""
    workload = Workload("memory", keys=setup.entries)
    with contenders.running("hearth-unlimited", setup, workload) as hearth:
        in_redis = growth(hearth.redis_pid, lambda: generator.populate(hearth, expire_at=expire_at))
        in_hearth = growth(hearth.proxy_pid, lambda: generator.fill_tier(hearth))
        held = int(wire.call(hearth.admin_port, "DBSIZE"))
    if held < 0.99 * workload.keys:
        raise BenchError(f"Hearth holds only {held:,} of {workload.keys:,} keys")
    payload = KEY_LENGTH + workload.value_size
    return in_hearth / held - payload, in_redis / workload.keys - payload


def open_idle(contender: Contender, cleanup: ExitStack, count: int) -> None:
    """Each has made a request, so that buffers which a server keeps are counted."""
    for _ in range(count):
        connection = cleanup.enter_context(closing(wire.connect(contender.port)))
        wire.exchange(connection, "GET", "key:000000000000")


def per_connection(setup: Setup, name: str) -> float:
    workload = Workload("memory", keys=1, connections=IDLE_CONNECTIONS)
    with contenders.running(name, setup, workload) as contender, ExitStack() as cleanup:
        generator.populate(contender)
        open_idle(contender, cleanup, 1)
        pid = contender.proxy_pid or contender.redis_pid
        grown = growth(pid, lambda: open_idle(contender, cleanup, IDLE_CONNECTIONS))
    return grown / IDLE_CONNECTIONS


def run(setup: Setup) -> list[Goal]:
    tomorrow = int((time.time() + 86400) * 1000)
    measures = [
        ("entry", 58, per_entry(setup, 0)),
        ("entry with a TTL", 74, per_entry(setup, tomorrow)),
        ("idle connection", 2000,
         (per_connection(setup, "hearth"), per_connection(setup, "redis"))),
    ]
    rows = [[what, f"{hearth:,.1f}", f"{redis:,.1f}"] for what, _, (hearth, redis) in measures]
    print_section("memory", f"Resident bytes beyond key and value at {setup.entries:,} entries, "
                  f"and at {IDLE_CONNECTIONS:,} connections without the kernel's share.",
                  ["Bytes per", "Hearth", "Redis"], rows)
    return [Goal(f"memory: per {what}", hearth, limit, "{:,.1f} B")
            for what, limit, (hearth, _) in measures]
