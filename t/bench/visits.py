"""The table of a workload whose unit is a visit: a connection with all that is sent on it."""

from report import print_section
from speed import Results, nanoseconds
from workloads import Workload


def print_results(workload: Workload, results: Results) -> None:
    direct = results.get("redis")
    rows = []
    for name, result in results.items():
        median = result.median
        if workload.burst:
            times = [f"{workload.connections / median.throughput * 1000:,.0f}"]
        else:
            times = [f"{median.p50 / 1000:,.0f}", f"{median.p99 / 1000:,.0f}"]
        rows.append([
            name, nanoseconds(median.proxy_cpu), nanoseconds(median.redis_cpu),
            f"{result.spread:.0%}", f"{median.throughput:,.0f}",
            f"{median.throughput / direct.median.throughput:.2f} x" if direct else "", *times,
            f"{median.hit_ratio:.1%}" if name.startswith("hearth") else "",
            f"{median.load_busy:.0%}"])
    print_section(
        workload.name, f"{workload.describe()} Figures are for a visit, and hits are of the reads.",
        ["Contender", "Proxy ns", "Redis ns", "Spread", "Visits/s", "Over direct",
         *(["All in, ms"] if workload.burst else ["p50 µs", "p99 µs"]), "Hits", "Load busy"], rows)
