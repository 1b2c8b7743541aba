"""The workloads, who runs each, and what Hearth aims for."""

from dataclasses import dataclass, replace
from typing import Literal

# As in the load generator.
MGET_KEYS = 8
PASSWORD = "secret"
LOGIN_STEPS = 2


@dataclass(frozen=True)
class Target:
    """One of Hearth's figures over a baseline's. The limit of a throughput is a least."""

    figure: Literal["proxy_cpu", "redis_cpu", "throughput"]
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
    read: str = "GET"
    rate: int = 0  # requests a second; zero for a closed loop
    round_trip: int = 0  # microseconds that a relay adds on the way to Redis and back
    login: bool = False  # Redis has a password, and the keys are in database 1
    visit: int = 0  # reads on a connection before it is closed; zero keeps it
    burst: bool = False  # all connections make one visit, at once, and stay open
    scales: str = ""  # the workload that has a tenth of the keys, or of the clients
    remark: str = ""

    def describe(self) -> str:
        parts = [f"{self.keys:,} keys" if self.keys > 1 else "One key",
                 f"Zipf {self.zipf}" if self.zipf else "uniform",
                 f"{self.value_size:,}-byte values",
                 f"{self.writes:.0%} writes" if self.writes else "reads only",
                 f"pipeline {self.pipeline}" if self.pipeline > 1 else "no pipeline",
                 f"{self.connections:,} connections"]
        if self.rate:
            parts.append(f"{self.rate:,} requests a second")
        if self.round_trip:
            parts.append(f"Redis {self.round_trip / 1000:g} ms away")
        if self.tier_megabytes:
            parts.append(f"a {self.tier_megabytes:,} MB tier")
        return f"{', '.join(parts)}. {self.remark}".rstrip()

    def share_after_login(self) -> float:
        """Of all commands."""
        return self.visit / (self.visit + LOGIN_STEPS) if self.visit and self.login else 1

    def fits_in_tier(self) -> bool:
        return not 0 < self.tier_megabytes << 20 < self.keys * self.value_size


EVERYONE = ("redis", "haproxy", "twemproxy", "hearth")
OTHER_FEEDS = ("hearth-keyspace", "hearth-tracking")
OVER_TLS = ("redis-tls", "stunnel", "hearth-tls")
OTHER_READS = ("hearth-hget", "hearth-hgetall", "hearth-mget")
OPEN_LOOP = ("Requests fall due at random, whatever the replies, and each latency runs from when "
             "its request was due.")

HOT = Workload("hot", ("floor", *EVERYONE, "hearth-strict"), (Target("proxy_cpu", "floor", 1.05),))
HOT_PIPELINED = Workload(
    "hot-pipelined", ("floor", *EVERYONE, "hearth-strict", "hearth-2-workers"),
    (Target("proxy_cpu", "floor", 1.1),), pipeline=32)
WRITES = Workload("writes", (*EVERYONE, *OTHER_FEEDS), (Target("proxy_cpu", "haproxy", 0.7),),
                  writes=1, pipeline=16)
MIXED = Workload(
    "mixed", (*EVERYONE, "hearth-strict", *OTHER_FEEDS, "hearth-2-workers"),
    (Target("proxy_cpu", "haproxy", 0.7), Target("redis_cpu", "redis", 0.25)),
    keys=200_000, writes=0.05, pipeline=16)
TWO_WORKERS = Workload(
    "workers-zipf", ("hearth", "hearth-2-workers"),
    (Target("proxy_cpu", "hearth", 1.25, "hearth-2-workers"),), pipeline=32)


def over_a_cluster(workload: Workload, limit: float) -> Workload:
    return replace(workload, name=f"{workload.name}-cluster",
                   contenders=("hearth", "hearth-cluster"),
                   targets=(Target("proxy_cpu", "hearth", limit, "hearth-cluster"),),
                   remark="The cluster has three primaries, and Redis's time is their sum.")


def with_more_clients(workload: Workload) -> Workload:
    return replace(workload, name=f"{workload.name}-10x-clients", contenders=("redis", "hearth"),
                   targets=(), connections=10 * workload.connections, scales=workload.name)


WORKLOADS = {workload.name: workload for workload in (
    Workload("latency-hits", ("floor", *EVERYONE), rate=5000, round_trip=1000,
             remark=f"{OPEN_LOOP} The floor has no Redis, and shows the load's own delay."),
    Workload("latency-mixed", EVERYONE, keys=MIXED.keys, writes=MIXED.writes, rate=5000,
             round_trip=1000, remark=OPEN_LOOP),
    HOT,
    with_more_clients(HOT),
    HOT_PIPELINED,
    replace(HOT_PIPELINED, name="hot-pipelined-10x", contenders=("redis", "hearth"), targets=(),
            keys=100_000, scales="hot-pipelined"),
    over_a_cluster(HOT_PIPELINED, 1.05),
    Workload("commands", ("hearth", *OTHER_READS),
             tuple(Target("proxy_cpu", "hearth", 1.3, name) for name in OTHER_READS), pipeline=32,
             remark=f"A request is one key: an MGET has {MGET_KEYS}, and a hash has one field."),
    Workload("large", ("floor", *EVERYONE), (Target("proxy_cpu", "floor", 1.15),),
             keys=500, value_size=16384, pipeline=4),
    WRITES,
    over_a_cluster(WRITES, 1.2),
    Workload("cold", EVERYONE,
             (Target("proxy_cpu", "haproxy", 0.65), Target("redis_cpu", "redis", 1.1)),
             keys=1_000_000, zipf=0, pipeline=16, tier_megabytes=4),
    MIXED,
    replace(MIXED, name="mixed-10x", contenders=("redis", "hearth", "hearth-tracking"), targets=(),
            keys=2_000_000, tier_megabytes=2560, scales="mixed",
            remark="Tracking mode holds only the keys that its share of Redis's memory allows."),
    with_more_clients(MIXED),
    Workload("tls", OVER_TLS),
    Workload("tls-pipelined", OVER_TLS, pipeline=32),
    Workload("connections", ("floor", "redis", "twemproxy", "hearth"), connections=10_000),
    Workload("new-connections", ("floor", *EVERYONE), visit=1,
             remark="A visit connects, reads one key and closes."),
    Workload("php", ("redis", "hearth", "hearth-strict"), (Target("throughput", "redis", 3),),
             keys=1000, connections=32, round_trip=2000, login=True, visit=3,
             remark="A visit connects, sends AUTH, SELECT and three reads, each after the last "
             "reply, and closes. Connecting costs no round trip, which favours a direct client."),
    Workload("logins", ("redis", "hearth", "hearth-strict"), keys=1000, connections=2000,
             round_trip=2000, login=True, visit=1, burst=True,
             remark="All connect at once, send AUTH, SELECT and a read, and stay. They share a "
             "password; in strict mode each login goes upstream all the same."),
    TWO_WORKERS,
    replace(TWO_WORKERS, name="workers-hot-key", keys=1, zipf=0),
)}
