"""
The longest stall of Hearth's loop while it does its heaviest housekeeping, as a client feels it.
Redis moves to the load's core for this, so that nothing else delays Hearth.
"""

import socket
import struct
import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import contenders
import generator
import machine
import wire
from contenders import Contender, Setup
from machine import BenchError
from report import Goal, print_section
from workloads import Workload

LIMIT_MILLISECONDS = 5
PROBE_PAUSE = 0.0002
BASELINE_SECONDS = 3
RECLAIM_SECONDS = 1.5  # keys can leave the counters before their memory is freed
SO_TIMESTAMPNS = 35  # Linux's; Python has no name for it
TIMESPEC = struct.Struct("ll")

# Does the work, and says what it was.
Phase = Callable[[Contender], str]


def probe(port: int, stop: threading.Event) -> list[float]:
    """
    Round trips, in milliseconds, of a command that Hearth answers itself. They end at the kernel's
    time of arrival, which leaves out this thread's own wait for its busy core.
    """
    request = wire.encode("RESET")
    trips = []
    with closing(wire.connect(port)) as connection:
        connection.setsockopt(socket.SOL_SOCKET, SO_TIMESTAMPNS, 1)
        wire.exchange(connection, "RESET")
        while not stop.wait(PROBE_PAUSE):
            sent_at = time.time_ns()
            connection.send(request)
            reply, stamps, _, _ = connection.recvmsg(64, socket.CMSG_SPACE(TIMESPEC.size))
            if reply != b"+RESET\r\n":
                raise BenchError(f"the probe got {reply!r}")
            for _, _, stamp in stamps:
                seconds, nanoseconds = TIMESPEC.unpack(stamp)
                trips.append((seconds * 10**9 + nanoseconds - sent_at) / 1e6)
    return trips


def watch(hearth: Contender, phase: Phase) -> tuple[str, list[float]]:
    stop = threading.Event()
    with ThreadPoolExecutor(1) as pool:
        trips = pool.submit(probe, hearth.port, stop)
        try:
            work = phase(hearth)
        finally:
            stop.set()
        return work, sorted(trips.result())


def count_keys(hearth: Contender) -> int:
    return int(wire.call(hearth.admin_port, "DBSIZE"))


def counter(hearth: Contender, name: str) -> int:
    return int(wire.info(hearth.admin_port)[name])


def rest(_: Contender) -> str:
    time.sleep(BASELINE_SECONDS)
    return "quiet"


def serve_hits(hearth: Contender) -> str:
    generator.drive(hearth, BASELINE_SECONDS, keys=1000, connections=generator.BULK_CONNECTIONS,
                    pipeline=generator.BULK_PIPELINE)
    return "hits only"


def grow(hearth: Contender) -> str:
    generator.fill_tier(hearth)
    return f"growth to {count_keys(hearth):,} keys"


def purge(hearth: Contender, *pattern: str) -> str:
    before = count_keys(hearth)
    wire.call(hearth.admin_port, "PURGE", *pattern)
    time.sleep(RECLAIM_SECONDS)
    what = "PURGE by pattern" if pattern else "PURGE"
    return f"{what} of {before - count_keys(hearth):,} keys"


def give_deadline(hearth: Contender, seconds: float) -> float:
    """Refills the tier, with half its keys expiring at one instant, and returns that instant."""
    deadline = time.time() + seconds
    generator.populate(hearth, keys=hearth.workload.keys // 2, expire_at=int(deadline * 1000))
    generator.fill_tier(hearth)
    if time.time() > deadline:
        raise BenchError("the keys expired before the tier was full")
    return deadline


def sweep(hearth: Contender, deadline: float) -> str:
    """Redis expires the same keys, and its invalidations take some before the sweep does."""
    before = counter(hearth, "expired_keys")
    time.sleep(max(deadline - time.time(), 0))
    machine.wait_until(lambda: count_keys(hearth) <= hearth.workload.keys * 0.51, "the sweep")
    return f"sweep of {counter(hearth, 'expired_keys') - before:,} keys"


def evict(hearth: Contender) -> str:
    limit = counter(hearth, "used_memory") // 2
    wire.call(hearth.admin_port, "CONFIG", "SET", "maxmemory", limit)
    machine.wait_until(lambda: counter(hearth, "used_memory") <= limit, "the eviction")
    time.sleep(RECLAIM_SECONDS)
    return f"eviction of {counter(hearth, 'evicted_keys'):,} keys"


def watch_housekeeping(hearth: Contender) -> list[tuple[str, list[float]]]:
    started = time.monotonic()
    watched = [watch(hearth, grow)]
    fill_time = time.monotonic() - started
    watched.append(watch(hearth, lambda _: purge(hearth, "*[02468]")))
    deadline = give_deadline(hearth, 2 * fill_time + 2)
    time.sleep(max(deadline - time.time() - 0.5, 0))
    watched.append(watch(hearth, lambda _: sweep(hearth, deadline)))
    return [*watched, watch(hearth, evict), watch(hearth, purge)]


def run(setup: Setup) -> list[Goal]:
    workload = Workload("stalls", keys=2 * setup.entries, tier_megabytes=2560)
    with contenders.running("hearth-unlimited", setup, workload, machine.LOAD_CORE) as hearth:
        # Either limit would shrink the tier in mid-measurement.
        wire.call(hearth.redis_port, "CONFIG", "SET", "tracking-table-max-keys", 0)
        wire.call(hearth.admin_port, "CONFIG", "SET", "cache-max-age", "600s")
        generator.populate(hearth)
        baselines = [watch(hearth, rest), watch(hearth, serve_hits)]
        housekeeping = watch_housekeeping(hearth)

    rows = [[work, f"{len(trips):,}", f"{trips[len(trips) // 2]:.2f}",
             f"{trips[len(trips) * 99 // 100]:.2f}", f"{trips[-1]:.2f}"]
            for work, trips in baselines + housekeeping]
    print_section("stalls", "Round trips of a probing client. The first two rows have no "
                  "housekeeping, and show the machine's own noise.",
                  ["During", "Probes", "p50 ms", "p99 ms", "Worst ms"], rows)
    worst = max(trips[-1] for _, trips in housekeeping)
    return [Goal("stalls: worst round trip", worst, LIMIT_MILLISECONDS, "{:.1f} ms")]
