"""CPU time, throughput and latency: one workload, with its contenders taking turns."""

import statistics
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, fields

import contenders
import generator
import machine
import wire
from contenders import Contender, Setup
from report import Goal, print_section
from workloads import WORKLOADS, Workload

ROUND_WARM_UP = 0.1  # seconds, for the processor's caches after another contender's turn
BURST_PAUSE = 0.7  # seconds, for the last burst's connections to close and its login to lapse
WARM_UP_VISITS = 10  # requests per key, on average
LONGEST_WARM_UP = 1_000_000  # requests


@dataclass(frozen=True)
class Figures:
    """CPU times are per request. All times are in nanoseconds."""

    proxy_cpu: float
    redis_cpu: float
    throughput: float
    p50: float
    p99: float
    hit_ratio: float
    load_busy: float


@dataclass(frozen=True)
class Result:
    median: Figures
    spread: float  # of the servers' CPU time over the rounds, as a share of the median


Results = dict[str, Result]  # by contender


@contextmanager
def unlimited(contender: Contender) -> Iterator[None]:
    """Hearth would take a bulk load for a reason to step aside, and reading all keys for a scan."""
    if not contender.admin_port:
        yield
        return
    name = "upstream-overhead-limit"
    limit = wire.call(contender.admin_port, "CONFIG", "GET", name)
    wire.call(contender.admin_port, "CONFIG", "SET", name, "off")
    yield
    wire.call(contender.admin_port, "CONFIG", "SET", name, limit)


def prepare(contender: Contender, rivals: int) -> None:
    """
    Brings a tier to its steady state. Reading every key stands in for the long time that the
    rare ones take to arrive; the workload then evicts and invalidates its share, at last under
    the settings that are measured.
    """
    workload = contender.workload
    is_read = contender.admin_port and workload.writes < 1

    def warm_up() -> None:
        generator.drive(contender, generator.BULK_SECONDS, connections=50, seed=0,
                        requests=min(WARM_UP_VISITS * workload.keys, LONGEST_WARM_UP),
                        pipeline=max(workload.pipeline, 16), **generator.CLOSED_LOOP)

    with unlimited(contender):
        if contender.redis_port:
            generator.populate(contender)
        if not is_read:
            return
        # It is idle during the others' turns, and must not age for that time.
        wire.call(contender.admin_port, "CONFIG", "SET", "cache-max-age", f"{60 * rivals}s")
        if workload.fits_in_tier():
            generator.fill_tier(contender, connections=1, pipeline=256)
        warm_up()
    warm_up()


def start_recording(contender: Contender) -> None:
    directory = contender.setup.perf
    if not directory or not contender.admin_port:
        return
    path = directory / f"{contender.workload.name}.{contender.name}.data"
    path.unlink(missing_ok=True)
    log = contender.cleanup.enter_context(contender.scratch("log").open("ab"))
    command = ["perf", "record", "-g", "-p", contender.proxy_pid, "-o", path]
    contender.cleanup.enter_context(machine.background(machine.LOAD_CORE, command, log.fileno()))
    machine.wait_until(lambda: path.exists() and path.stat().st_size, "perf to record")
    machine.progress(f"recording to {path}")


def count_hits(contender: Contender) -> tuple[int, float]:
    """Hits, and all requests, since bypassing the tier is no better than missing it."""
    if not contender.admin_port:
        return 0, 0
    info = wire.info(contender.admin_port)
    return (int(info["keyspace_hits"]),
            int(info["total_commands_processed"]) * contender.workload.share_after_login())


def take_turn(contender: Contender, seed: int) -> Figures:
    if contender.workload.burst:
        time.sleep(BURST_PAUSE)
    hits_before, requests_before = count_hits(contender)
    totals = generator.drive(contender, contender.setup.seconds, warm_up=ROUND_WARM_UP, seed=seed)
    hits, requests = count_hits(contender)
    return Figures(
        proxy_cpu=totals.proxy_cpu / totals.requests, redis_cpu=totals.redis_cpu / totals.requests,
        throughput=totals.requests / totals.elapsed * 1e9, p50=totals.p50, p99=totals.p99,
        hit_ratio=(hits - hits_before) / max(requests - requests_before, 1),
        load_busy=totals.load_cpu / totals.elapsed)


def summarise(rounds: Sequence[Figures]) -> Result:
    medians = (statistics.median(getattr(figures, field.name) for figures in rounds)
               for field in fields(Figures))
    costs = [figures.proxy_cpu + figures.redis_cpu for figures in rounds]
    return Result(Figures(*medians), (max(costs) - min(costs)) / statistics.median(costs))


def measure(setup: Setup, workload: Workload, names: Sequence[str]) -> Results:
    """Each round gives all contenders the same requests, and another of them goes first."""
    rounds: dict[str, list[Figures]] = {name: [] for name in names}
    with ExitStack() as cleanup:
        order = [cleanup.enter_context(contenders.running(name, setup, workload)) for name in names]
        for contender in order:
            prepare(contender, len(order))
        for contender in order:
            start_recording(contender)
        for seed in range(1, setup.rounds + 1):
            for contender in order:
                rounds[contender.name].append(take_turn(contender, seed))
            order.append(order.pop(0))
    return {name: summarise(figures) for name, figures in rounds.items()}


def nanoseconds(duration: float) -> str:
    return f"{duration:,.0f}" if duration else ""


def print_results(workload: Workload, results: Results) -> None:
    rows = []
    for name, result in results.items():
        median = result.median
        rows.append([
            name, nanoseconds(median.proxy_cpu), nanoseconds(median.redis_cpu),
            f"{result.spread:.0%}", f"{median.throughput:,.0f}", f"{median.p50 / 1000:,.0f}",
            f"{median.p99 / 1000:,.0f}",
            f"{median.hit_ratio:.1%}" if name.startswith("hearth") else "",
            f"{median.load_busy:.0%}"])
    print_section(workload.name, workload.describe(),
                  ["Contender", "Proxy ns", "Redis ns", "Spread", "Requests/s", "p50 µs", "p99 µs",
                   "Hits", "Load busy"], rows)


def print_scaling(workload: Workload, few: Results, many: Results) -> None:
    rows = []
    for name in (name for name in many if name in few):
        before, after = few[name].median, many[name].median
        pairs = (before.proxy_cpu, after.proxy_cpu), (before.redis_cpu, after.redis_cpu)
        rows.append([name, *(f"{new / old:.2f} x" if old else "" for old, new in pairs)])
    what = "keys" if workload.keys > WORKLOADS[workload.scales].keys else "clients"
    print_section(f"{workload.name} over {workload.scales}",
                  f"CPU time per request with ten times the {what}.",
                  ["Contender", "Proxy", "Redis"], rows)


def goals(workload: Workload, results: Results) -> list[Goal]:
    found = []
    for target in workload.targets:
        if target.contender in results and target.baseline in results:
            ratio = (getattr(results[target.contender].median, target.figure)
                     / getattr(results[target.baseline].median, target.figure))
            what = {"proxy_cpu": f"CPU over {target.baseline}",
                    "redis_cpu": "Redis's CPU over direct",
                    "throughput": "rate over direct"}[target.figure]
            if target.contender != "hearth":
                what = f"{target.contender}, {what}"
            found.append(Goal(f"{workload.name}: {what}", ratio, target.limit, "{:.3f} x",
                              is_least=target.figure == "throughput"))
    return found
