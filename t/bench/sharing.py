"""Whether more workers make a worse cache: the share of reads that reach Redis."""

import statistics

import contenders
import generator
import machine
import wire
from contenders import Setup
from report import Goal, print_section
from workloads import Workload

WORKLOAD = Workload("workers-reads", keys=200_000, writes=0.05, pipeline=16, connections=48,
                    tier_megabytes=16)
FEW, MANY = 1, 8
LIMIT = 1.15
THREADS = 1, 2, 4, 8


def count_gets(port: int) -> int:
    row = wire.call(port, "INFO", "commandstats").partition("cmdstat_get:calls=")[2]
    return int(row.partition(",")[0] or 0)


def measure(setup: Setup, workers: int, requests: int) -> tuple[float, str]:
    """The share, by Redis's own count, and the invalidation mode at the end."""
    flags = [*setup.hearth_flags, "--workers", workers]
    with contenders.fleet(setup, WORKLOAD, 1, flags) as (hearth,):
        generator.populate(hearth)
        generator.drive(hearth, generator.BULK_SECONDS, requests=requests, seed=1)
        before = count_gets(hearth.redis_port)
        totals = generator.drive(hearth, generator.BULK_SECONDS, requests=requests, seed=2)
        # The generator leaves each connection's first batch out of its totals.
        reads = totals.reads * requests / totals.requests
        share = (count_gets(hearth.redis_port) - before) / reads
        return share, wire.info(hearth.admin_port)["invalidation_mode"]


def run(setup: Setup, requests: int) -> list[Goal]:
    results = {workers: measure(setup, workers, requests) for workers in (FEW, MANY)}
    least = results[FEW][0]
    print_section(
        WORKLOAD.name,
        f"{WORKLOAD.describe()} One run of {requests:,} requests, after as many to warm up.",
        ["Workers", "Reads that reach Redis", "Over one worker", "Invalidation"],
        [[str(workers), f"{share:.1%}", f"{share / least:.2f} x", mode]
         for workers, (share, mode) in results.items()])
    return [Goal(f"{WORKLOAD.name}: {MANY} workers over {FEW}", results[MANY][0] / least, LIMIT,
                 "{:.3f} x")]


def run_threads(setup: Setup) -> None:
    """The cache alone. Threads beyond the machine's cores take turns, and can be held up."""
    def nanoseconds(*arguments: int) -> str:
        command = machine.pinned(machine.CORES, [setup.program("threads"), *arguments])
        runs = [float(machine.run(command)) for _ in range(3)]
        return f"{statistics.median(runs):.0f}"

    print_section(
        "threads", "CPU nanoseconds for each lookup, as the median of three runs.",
        ["Keys", "Writes", *(f"{count} threads" for count in THREADS)],
        [[f"{keys:,}", f"{writes}%", *(nanoseconds(count, keys, writes) for count in THREADS)]
         for keys, writes in ((1, 0), (10_000, 0), (200_000, 5))])
