#!/usr/bin/python3
"""
Measures Hearth beside Redis, other proxies and the floor, and prints Markdown. HEARTH names the
binary; its build directory must also hold what `make bench-programs` builds.
"""

import argparse
import os
import resource
import shlex
import sys
import tempfile
import time
from pathlib import Path

import cost
import footprint
import machine
import plot
import redis_benchmark
import sharing
import speed
import stalls
import visits
from contenders import STARTERS, Setup
from machine import BenchError
from report import Goal, print_goals
from workloads import WORKLOADS, Workload

CASES = [*WORKLOADS, "workers-reads", "threads", "cost", "stalls", "memory", "redis-benchmark"]

METHOD = """\
{machine}; {redis}. Servers share core {server}, and the load has core {load}.
Figures are medians of {rounds} interleaved rounds of {seconds:g} s. Keys have 16 bytes.

- Proxy ns, Redis ns: CPU time per request, user and kernel, over all threads.
- Spread: the range of their sum over the rounds, as a share of its median.
- Hits: the share of all requests, writes included, that the tier answered.
- Load busy: the generator's use of its core. Near 100%, it is what limits throughput.
- Each proxy has its own stock Redis, so Hearth uses broadcast unless its name says otherwise.
- Where Redis is some way away, a relay on the load's core adds that to each round trip.
  Its work for each message slows a busy direct client more than a proxy that batches.
- hearth-2-workers runs on cores {two_cores}{sharing}.
"""


def as_flags(settings: list[str]) -> list[str]:
    return [word for setting in settings for word in f"--{setting}".split("=", 1)]


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        prog="./dev bench", description=__doc__,
        epilog=f"Cases: {', '.join(CASES)}. Contenders: {', '.join(STARTERS)}.")
    add = parser.add_argument
    add("cases", nargs="*", metavar="CASE", help="what to run (default: everything)")
    add("-c", "--contenders", type=lambda text: text.split(","), metavar="A,B",
        help="run these instead of each workload's own")
    add("-q", "--quick", action="store_true",
        help="only Hearth and what its targets compare it with, for 3 rounds; "
        "and shorter runs of cost and workers-reads")
    add("-r", "--rounds", type=int, help="turns for each contender (default: 11)")
    add("-s", "--seconds", type=float, default=0.3, help="length of a turn (default: %(default)s)")
    add("--entries", type=int, default=1_000_000,
        help="keys for memory, and half those for stalls (default: %(default)s)")
    add("--set", action="append", default=[], metavar="DIRECTIVE=VALUE",
        help="configure Hearth; may repeat")
    add("--compare", type=Path, metavar="BINARY",
        help="also run this Hearth, as hearth-other, without what --set gives")
    add("--wrap", type=shlex.split, default=[], metavar="COMMAND",
        help="start Hearth under this, such as 'strace -c -f'")
    add("--perf", type=Path, metavar="DIR", help="perf record each Hearth's rounds into DIR")
    add("--plot", type=Path, metavar="DIR", help="write SVG charts into DIR")
    add("--requests", type=int,
        help="for workers-reads, after as many to warm up (default: 2,000,000; quick: 500,000)")
    cost.add_arguments(parser)
    arguments = parser.parse_intermixed_args()

    if arguments.rounds is None:
        arguments.rounds = 3 if arguments.quick else 11
    if arguments.requests is None:
        arguments.requests = 500_000 if arguments.quick else 2_000_000
    if arguments.requests < 10_000:
        parser.error("--requests must be at least 10000")
    for given, known in (arguments.cases, CASES), (arguments.contenders or [], list(STARTERS)):
        for name in given:
            if name not in known:
                parser.error(f"{name} is not one of {', '.join(known)}")
    if arguments.rounds < 1 or not arguments.seconds > 0 or arguments.entries < 1000:
        parser.error("--rounds and --seconds must be positive, and --entries at least 1000")
    if not all("=" in setting for setting in arguments.set + arguments.off):
        parser.error("--set and --off take DIRECTIVE=VALUE")
    return arguments


def make_setup(arguments: argparse.Namespace, scratch: Path) -> Setup:
    if "HEARTH" not in os.environ:
        raise BenchError("set HEARTH to the binary, or use ./dev bench")
    setup = Setup(
        hearth=Path(os.environ["HEARTH"]).absolute(),
        other_hearth=arguments.compare and arguments.compare.absolute(),
        hearth_flags=as_flags(arguments.set),
        wrapper=arguments.wrap, perf=arguments.perf, scratch=scratch, rounds=arguments.rounds,
        seconds=arguments.seconds, entries=arguments.entries)
    if not setup.program("load").exists():
        raise BenchError(f"first run: make -C {setup.hearth.parent} bench-programs")
    for directory in arguments.perf, arguments.plot:
        if directory:
            directory.mkdir(parents=True, exist_ok=True)
    return setup


def prepare_process() -> None:
    if len(machine.CORES) < 2:
        raise BenchError("the servers and the load need a core each")
    os.sched_setaffinity(0, machine.LOAD_CORE)
    _, most_files = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (most_files, most_files))


def choose_contenders(workload: Workload, arguments: argparse.Namespace) -> list[str]:
    names = list(arguments.contenders or workload.contenders)
    if arguments.quick and not arguments.contenders:
        wanted = {"hearth", "hearth-tls"}
        for target in workload.targets:
            wanted |= {target.contender, target.baseline}
        if workload.rate or workload.visit:
            wanted.add("redis")
        names = [name for name in names if name in wanted]
    if arguments.compare and "hearth" in names:
        names.append("hearth-other")
    # The floor knows only the load generator's GET.
    has_floor = not workload.writes and not workload.login and workload.name in WORKLOADS
    return [name for name in dict.fromkeys(names) if name != "floor" or has_floor]


def print_method(setup: Setup) -> None:
    version = machine.run(["redis-server", "--version"]).split("v=")[1].split()[0]
    print(METHOD.format(
        machine=machine.describe(), redis=f"Redis {version}", server=machine.SERVER_CORE[0],
        load=machine.LOAD_CORE[0], rounds=setup.rounds, seconds=setup.seconds,
        two_cores=" and ".join(map(str, machine.TWO_CORES)),
        sharing=", so it competes with the load" if len(machine.CORES) == 2 else ""))
    if setup.hearth_flags:
        print(f"Hearth runs with `{shlex.join(setup.hearth_flags)}`.\n")


def run_case(case: str, setup: Setup, arguments: argparse.Namespace,
             measured: dict[str, speed.Results]) -> list[Goal]:
    if case == "workers-reads":
        return sharing.run(setup, arguments.requests)
    if case == "threads":
        sharing.run_threads(setup)
        return []
    if case == "cost":
        # Where caching is off only by its keys, a feed that --set names would still cost Redis.
        kept = [setting for setting in arguments.set if not setting.startswith("invalidation=")]
        return cost.run(setup, arguments, as_flags(kept + (arguments.off or ["cache-mode=off"])))
    if case == "stalls":
        return stalls.run(setup)
    if case == "memory":
        return footprint.run(setup)
    if case == "redis-benchmark":
        redis_benchmark.run(setup, choose_contenders(redis_benchmark.WORKLOAD, arguments))
        return []
    workload = WORKLOADS[case]
    measured[case] = speed.measure(setup, workload, choose_contenders(workload, arguments))
    print_results = visits.print_results if workload.visit else speed.print_results
    print_results(workload, measured[case])
    if workload.scales in measured:
        speed.print_scaling(workload, measured[workload.scales], measured[case])
    return speed.goals(workload, measured[case])


def run_cases(setup: Setup, arguments: argparse.Namespace) -> int:
    """Returns how many failed. One that fails does not cost the others their figures."""
    measured: dict[str, speed.Results] = {}
    goals = []
    failures = 0
    for case in arguments.cases or CASES:
        started = time.monotonic()
        try:
            goals += run_case(case, setup, arguments, measured)
            machine.progress(f"{case} took {time.monotonic() - started:.0f} s")
        except (BenchError, OSError) as error:
            failures += 1
            print(f"## {case}\n\n**Failed**: {error}\n", flush=True)
    print_goals(goals)
    if arguments.plot:
        plot.write(arguments.plot, measured)
    return failures


def main() -> None:
    arguments = parse_arguments()
    try:
        prepare_process()
        with tempfile.TemporaryDirectory(prefix="hearth-bench-") as scratch:
            setup = make_setup(arguments, Path(scratch))
            print_method(setup)
            if failures := run_cases(setup, arguments):
                raise BenchError(f"{failures} of the cases failed")
    except (BenchError, OSError) as error:
        sys.exit(f"bench: {error}")
    except KeyboardInterrupt:
        sys.exit(130)


if __name__ == "__main__":
    main()
