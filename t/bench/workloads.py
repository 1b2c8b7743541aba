"""The workloads, who runs each, and what Hearth aims for."""

from dataclasses import dataclass, replace
from typing import Literal


@dataclass(frozen=True)
class Target:
    """Hearth's CPU time per request, or that of the Redis behind it, over a baseline's."""

    cpu: Literal["proxy_cpu", "redis_cpu"]
    baseline: str
    limit: float
    contender: str = "hearth"


@dataclass(frozen=True)
class Prefix:
    """A family of keys with a share of writes of its own."""

    name: str
    weight: float  # its share of the requests, against the others' weights
    writes: float


@dataclass(frozen=True)
class Workload:
    name: str
    contenders: tuple[str, ...] = ()
    targets: tuple[Target, ...] = ()
    keys: int = 10_000
    zipf: float = 0.99
    writes: float = 0
    prefixes: tuple[Prefix, ...] = ()  # each has `keys` keys, and `writes` is then unused
    pipeline: int = 1
    value_size: int = 100
    connections: int = 50
    tier_megabytes: int = 0  # zero for Hearth's default
    scales: str = ""  # the workload that has a tenth of the keys
    remark: str = ""

    def describe(self) -> str:
        parts = [f"{self.keys:,} keys" if self.keys > 1 else "One key",
                 f"Zipf {self.zipf}" if self.zipf else "uniform",
                 f"{self.value_size:,}-byte values",
                 f"{self.writes:.0%} writes" if self.writes else "reads only",
                 f"pipeline {self.pipeline}" if self.pipeline > 1 else "no pipeline",
                 f"{self.connections:,} connections"]
        if self.tier_megabytes:
            parts.append(f"a {self.tier_megabytes:,} MB tier")
        return f"{', '.join(parts)}. {self.remark}".rstrip()

    def fits_in_tier(self) -> bool:
        return not 0 < self.tier_megabytes << 20 < self.keys * self.value_size


EVERYONE = ("redis", "haproxy", "twemproxy", "hearth")
OTHER_FEEDS = ("hearth-keyspace", "hearth-broadcast")
OVER_TLS = ("redis-tls", "stunnel", "hearth-tls")

HOT_PIPELINED = Workload(
    "hot-pipelined", ("floor", *EVERYONE, "hearth-strict", "hearth-2-workers"),
    (Target("proxy_cpu", "floor", 1.2),), pipeline=32)
MIXED = Workload(
    "mixed", (*EVERYONE, "hearth-strict", *OTHER_FEEDS, "hearth-2-workers"),
    (Target("redis_cpu", "redis", 0.33),), keys=200_000, writes=0.05, pipeline=16)
TWO_WORKERS = Workload(
    "workers-zipf", ("hearth", "hearth-2-workers"),
    (Target("proxy_cpu", "hearth", 1.25, "hearth-2-workers"),), pipeline=32)

WORKLOADS = {workload.name: workload for workload in (
    Workload("hot", ("floor", *EVERYONE, "hearth-strict"), (Target("proxy_cpu", "floor", 1.05),)),
    HOT_PIPELINED,
    replace(HOT_PIPELINED, name="hot-pipelined-10x", contenders=("redis", "hearth"), targets=(),
            keys=100_000, scales="hot-pipelined"),
    Workload("large", ("floor", *EVERYONE), (Target("proxy_cpu", "floor", 1.15),),
             keys=500, value_size=16384, pipeline=4),
    Workload("writes", (*EVERYONE, *OTHER_FEEDS), (Target("proxy_cpu", "haproxy", 0.7),),
             writes=1, pipeline=16),
    Workload("cold", EVERYONE,
             (Target("proxy_cpu", "haproxy", 0.7), Target("redis_cpu", "redis", 1.1)),
             keys=1_000_000, zipf=0, pipeline=16, tier_megabytes=4),
    MIXED,
    replace(MIXED, name="mixed-10x", contenders=("redis", "hearth", "hearth-broadcast"), targets=(),
            keys=2_000_000, tier_megabytes=2560, scales="mixed",
            remark="A stock Redis tracks only a million keys; broadcast mode has no such limit."),
    Workload("tls", OVER_TLS),
    Workload("tls-pipelined", OVER_TLS, pipeline=32),
    Workload("connections", ("floor", "redis", "twemproxy", "hearth"), connections=10_000),
    TWO_WORKERS,
    replace(TWO_WORKERS, name="workers-hot-key", keys=1, zipf=0),
)}
