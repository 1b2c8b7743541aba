"""
What caching costs Redis: its CPU time per request, over that behind the same proxies with caching
off. The shapes follow clusters 52 and 19 of Twitter's cache statistics (Yang, Yue and Rashmi,
OSDI 2020), with reads and writes drawn from the same keys.
"""

import argparse
import itertools
import time
from collections import Counter
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace

import contenders
import generator
import machine
import wire
from contenders import Contender, Setup
from report import Goal, print_section
from workloads import Prefix, Workload

OVERHEAD_LIMIT = 1.1  # for any shape that has no target of its own
BASELINE_WARM_UP = 0.5  # seconds; forwarding has nothing to learn

METHOD = """\
Redis's CPU time per request, with caching on and off (`{off}`). Redis has core {redis} to itself,
and the proxies have {proxies}{sharing}. Caching is measured once, for {seconds:g} s after \
{warm_up:g} s of the same load.
Off is the mean of a run before that and one after; Drift is how far those two differ.
Hits are a share of the reads. Invalidation is each proxy's mode just before the load ends."""


@dataclass(frozen=True)
class Row:
    workload: Workload
    proxies: int
    limit: float

    def label(self) -> str:
        load = self.workload
        writes = " ".join(f"{each.name} {each.writes * 100:g}%" for each in load.prefixes)
        return (f"{load.name}, Zipf {load.zipf:g}, {writes or f'{load.writes * 100:g}%'} writes, "
                f"{f'pipeline {load.pipeline}' if load.pipeline > 1 else 'no pipeline'}, "
                f"{self.proxies} {'proxies' if self.proxies > 1 else 'proxy'}")


def rows_of(shape: Workload, limits: tuple[float, float, float]) -> list[Row]:
    pipelined = replace(shape, connections=48, pipeline=16, keys=1_000_000)
    plain = replace(shape, connections=16, keys=300_000)
    return list(map(Row, (pipelined, pipelined, plain), (1, 8, 8), limits))


ROWS = [*rows_of(Workload("52", zipf=1.21, writes=0.07, value_size=273), (0.6, 1.1, 0.8)),
        *rows_of(Workload("19", zipf=0.735, writes=0.25, value_size=101), (1.1, 1.1, 1.1))]


@dataclass(frozen=True)
class Figures:
    redis_cpu: float  # nanoseconds per request
    redis_busy: float
    throughput: float
    hit_ratio: float
    modes: str


def number(least: float, most: float, kind: type[float] = float) -> Callable[[str], float]:
    def parse(text: str) -> float:
        try:
            if least <= kind(text) <= most:
                return kind(text)
        except ValueError:
            pass
        raise argparse.ArgumentTypeError(f"{text!r} is not a number from {least:g} to {most:g}")

    return parse


def numbers(least: float, most: float, kind: type[float] = float) -> Callable[[str], list[float]]:
    return lambda text: list(map(number(least, most, kind), text.split(",")))


def prefix(text: str) -> Prefix:
    name, weight, writes = text.split(",")
    return Prefix(name, number(1e-6, 1e6)(weight), number(0, 100)(writes) / 100)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    listing = "; ".join(f"{index}: {row.label()}" for index, row in enumerate(ROWS, 1))
    add = parser.add_argument_group("cost", f"The rows are {listing}.").add_argument
    add("--rows", type=numbers(1, len(ROWS), int), default=range(1, len(ROWS) + 1), metavar="N,N",
        help="run only these")
    add("--writes", type=numbers(0, 100), default=[], metavar="PERCENT,PERCENT",
        help="run each row with each of these shares of writes")
    add("--zipf", type=numbers(0, 10), default=[], metavar="S,S",
        help="run each row with each of these exponents")
    add("--prefix", type=prefix, action="append", default=[], metavar="NAME,WEIGHT,PERCENT",
        help="split the keys among prefixes, each with a weight among the requests and its own "
        "share of writes; may repeat")
    add("--keys", type=number(1000, 1e8, int), help="in place of each row's number of keys")
    add("--warm-up", type=number(0, 600), metavar="SECONDS", help="(default: 10; quick: 2)")
    add("--duration", type=number(0.1, 600), metavar="SECONDS",
        help="of each measurement (default: 4; quick: 1)")
    add("--off", action="append", default=[], metavar="DIRECTIVE=VALUE",
        help="what turns caching off; may repeat (default: cache-mode=off)")


def choose_rows(arguments: argparse.Namespace) -> list[Row]:
    if arguments.prefix and arguments.writes:
        raise machine.BenchError("--writes and --prefix rule each other out")
    chosen = []
    for row in (ROWS[index - 1] for index in arguments.rows):
        shares = [percent / 100 for percent in arguments.writes] or [row.workload.writes]
        keys = (arguments.keys or row.workload.keys) // max(len(arguments.prefix), 1)
        for zipf, writes in itertools.product(arguments.zipf or [row.workload.zipf], shares):
            workload = replace(row.workload, zipf=zipf, writes=writes, keys=keys,
                               prefixes=tuple(arguments.prefix))
            chosen.append(Row(workload, row.proxies,
                              row.limit if workload == row.workload else OVERHEAD_LIMIT))
    return chosen


def survey(hearths: Sequence[Contender]) -> tuple[int, int, Counter[str]]:
    """Hits, requests, and how many proxies are in each mode."""
    infos = [wire.info(hearth.admin_port) for hearth in hearths]
    return (sum(int(info["keyspace_hits"]) for info in infos),
            sum(int(info["total_commands_processed"]) for info in infos),
            Counter(info["invalidation_mode"] + ("" if info["feed_up"] == "1" else " (no feed)")
                    for info in infos))


def measure(hearths: Sequence[Contender], warm_up: float, seconds: float) -> Figures:
    """The load has no pause, and the proxies are asked while it runs, since they adapt to it."""
    with ThreadPoolExecutor(1) as pool:
        load = pool.submit(generator.drive, hearths[0], seconds,
                           [hearth.port for hearth in hearths], warm_up=warm_up)
        time.sleep(warm_up)
        earlier_hits, earlier_requests, _ = survey(hearths)
        time.sleep(seconds)
        hits, requests, modes = survey(hearths)
        totals = load.result()
    reads = (requests - earlier_requests) * totals.reads / totals.requests
    return Figures(
        redis_cpu=totals.redis_cpu / totals.requests, redis_busy=totals.redis_cpu / totals.elapsed,
        throughput=totals.requests / totals.elapsed * 1e9,
        hit_ratio=(hits - earlier_hits) / max(reads, 1),
        modes=", ".join(f"{count} {mode}" if len(modes) > 1 else mode
                        for mode, count in modes.most_common()))


def compare(setup: Setup, row: Row, off_flags: Sequence[str], warm_up: float,
            seconds: float) -> tuple[Figures, Figures, Figures]:
    """Off, on, and off again. Each has its own Redis, since tracking leaves a table behind."""
    with contenders.fleet(setup, row.workload, row.proxies, off_flags) as forwarding:
        generator.populate(forwarding[0])
        before = measure(forwarding, BASELINE_WARM_UP, seconds / 2)
        with contenders.fleet(setup, row.workload, row.proxies, setup.hearth_flags) as caching:
            generator.populate(caching[0])
            on = measure(caching, warm_up, seconds)
        after = measure(forwarding, BASELINE_WARM_UP, seconds / 2)
    if before.hit_ratio or after.hit_ratio:
        raise machine.BenchError(f"there were hits with {' '.join(off_flags)}")
    return before, on, after


def run(setup: Setup, arguments: argparse.Namespace, off_flags: Sequence[str]) -> list[Goal]:
    warm_up = (2 if arguments.quick else 10) if arguments.warm_up is None else arguments.warm_up
    seconds = arguments.duration or (1 if arguments.quick else 4)
    goals, table = [], []
    for row in choose_rows(arguments):
        before, on, after = compare(setup, row, off_flags, warm_up, seconds)
        off = (before.redis_cpu + after.redis_cpu) / 2
        ratio = on.redis_cpu / off
        machine.progress(f"{row.label()}: {ratio:.2f} x, {on.hit_ratio:.1%} hits, {on.modes}")
        goals.append(Goal(f"cost: {row.label()}", ratio, row.limit, "{:.2f} x"))
        table.append([
            row.label(), f"{off:,.0f}", f"{abs(before.redis_cpu - after.redis_cpu) / off:.0%}",
            f"{on.redis_cpu:,.0f}", f"{ratio:.2f} x", f"{on.hit_ratio:.1%}", on.modes,
            f"{on.redis_busy:.0%}", f"{on.throughput:,.0f}"])
    method = METHOD.format(
        off=" ".join(off_flags), redis=machine.SERVER_CORE[0], seconds=seconds, warm_up=warm_up,
        proxies=", ".join(map(str, machine.FLEET_CORES)),
        sharing=", with the load" if machine.FLEET_CORES == machine.LOAD_CORE else "")
    print_section("cost", method, ["Shape", "Off ns", "Drift", "On ns", "On over off", "Hits",
                                   "Invalidation", "Redis busy", "Requests/s"], table)
    return goals
