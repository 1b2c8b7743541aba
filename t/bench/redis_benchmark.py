"""The same contenders as Redis's own tool sees them. It checks no reply, and has no Zipf keys."""

import csv
import statistics
from collections.abc import Sequence
from contextlib import ExitStack

import contenders
import machine
import speed
from contenders import Contender, Setup
from report import print_section
from workloads import Workload

WORKLOAD = Workload("redis-benchmark", ("redis", "haproxy", "twemproxy", "hearth"), zipf=0)
# By pipeline depth. The tool runs for a count of requests rather than for a time.
REQUESTS_PER_SECOND = {1: 50_000, 32: 500_000}
COLUMNS = {"rps": "{:,.0f}", "p50_latency_ms": "{:.3f}", "p99_latency_ms": "{:.3f}"}
MOST_ROUNDS = 3


def take_turn(contender: Contender, pipeline: int) -> dict[str, str]:
    requests = max(int(REQUESTS_PER_SECOND[pipeline] * contender.setup.seconds), 1000)
    output = machine.run(
        ["redis-benchmark", "-h", machine.LOOPBACK, "-p", contender.port, "--csv", "-t", "get",
         "-r", WORKLOAD.keys, "-c", WORKLOAD.connections, "-P", pipeline, "-n", requests,
         *(["--tls", "--insecure"] if contender.tls else [])],
        timeout=60 * (1 + contender.setup.seconds))
    return next(csv.DictReader(output.splitlines()))


def run(setup: Setup, names: Sequence[str]) -> None:
    rounds: dict[tuple[int, str], list[dict[str, str]]] = {}
    with ExitStack() as cleanup:
        order = [cleanup.enter_context(contenders.running(name, setup, WORKLOAD)) for name in names]
        for contender in order:
            speed.prepare(contender, 1)
        for pipeline in REQUESTS_PER_SECOND:
            for contender in order * min(setup.rounds, MOST_ROUNDS):
                turn = take_turn(contender, pipeline)
                rounds.setdefault((pipeline, contender.name), []).append(turn)

    rows = [[name, str(pipeline), *(form.format(statistics.median(float(turn[column])
                                                                  for turn in turns))
                                    for column, form in COLUMNS.items())]
            for (pipeline, name), turns in rounds.items()]
    print_section(WORKLOAD.name, f"`redis-benchmark -t get -r {WORKLOAD.keys} -P N`, with every "
                  f"key holding {WORKLOAD.value_size} bytes.",
                  ["Contender", "Pipeline", "Requests/s", "p50 ms", "p99 ms"], rows)
