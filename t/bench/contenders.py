"""
Starts the servers under test. Each proxy has a Redis of its own, so that none pays for another's
tracking or notifications. Settings are the defaults unless they are named here.
"""

import itertools
import os
import signal
import subprocess
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

import machine
import wire
from machine import LOOPBACK, SERVER_CORE, TWO_CORES, BenchError
from workloads import PASSWORD, Workload

# Both Redis and Hearth stop at 10,000 by default, the benchmark's own connections included.
MANY_CLIENTS = 15_000
CLUSTER_NODES, CLUSTER_SLOTS = 3, 16384


@dataclass(frozen=True)
class Setup:
    """What holds for a whole run."""

    hearth: Path
    other_hearth: Path | None
    hearth_flags: list[str]
    wrapper: list[str]
    perf: Path | None
    scratch: Path
    rounds: int
    seconds: float
    entries: int

    def program(self, name: str) -> Path:
        return self.hearth.parent / "t" / "bench" / name


@dataclass
class Contender:
    """A server, or a proxy with its Redis. Ports and ids are zero for what it does not have."""

    name: str
    setup: Setup
    workload: Workload
    cleanup: ExitStack
    redis_cores: Sequence[int]
    port: int = field(default_factory=machine.free_port)
    tls: bool = False
    proxy_pid: int = 0
    redis_pid: int = 0
    redis_port: int = 0
    relay_port: int = 0
    admin_port: int = 0
    other_node_pids: list[int] = field(default_factory=list)  # of a cluster

    @property
    def upstream_port(self) -> int:
        return self.relay_port or self.redis_port

    def scratch(self, suffix: str) -> Path:
        return self.setup.scratch / f"{self.port}.{suffix}"

    def launch(self, command: Sequence[object], port: int, cores: Sequence[int] = SERVER_CORE,
               loud: bool = False) -> subprocess.Popen[bytes]:
        """Returns once the server listens on `port`."""
        log = self.scratch("log")
        with log.open("ab") as file:
            output = sys.stderr.fileno() if loud else file.fileno()
            process = self.cleanup.enter_context(machine.background(cores, command, output))
        machine.wait_until(lambda: process.poll() is not None or machine.is_listening(port),
                           f"{command[0]} to listen")
        if process.poll() is not None:
            raise BenchError(f"{command[0]} did not start:\n{log.read_text(errors='replace')}")
        return process


def tls_files(setup: Setup) -> tuple[Path, Path]:
    certificate, key = setup.scratch / "certificate.pem", setup.scratch / "key.pem"
    if not key.exists():
        machine.run(["openssl", "req", "-x509", "-newkey", "ec", "-pkeyopt",
                     "ec_paramgen_curve:P-256", "-nodes", "-subj", "/CN=localhost",
                     "-out", certificate, "-keyout", key])
    return certificate, key


def tls_flags(setup: Setup) -> list[object]:
    certificate, key = tls_files(setup)
    return ["--tls-cert-file", certificate, "--tls-key-file", key, "--tls-auth-clients", "no"]


def client_flags(workload: Workload) -> list[object]:
    return ["--maxclients", MANY_CLIENTS] if workload.connections > MANY_CLIENTS / 2 else []


def launch_redis(contender: Contender, port: int, *flags: object) -> int:
    workload = contender.workload
    return contender.launch(
        ["redis-server", "--bind", LOOPBACK, "--port", port, "--save", "",
         "--dir", contender.setup.scratch, *client_flags(workload), *flags,
         *(["--requirepass", PASSWORD] if workload.login else []),
         # A full backlog would cost a direct client a second, and stall the relay.
         *(["--tcp-backlog", 2 * workload.connections] if workload.burst else [])],
        port, contender.redis_cores).pid


def start_upstream(contender: Contender, *flags: object) -> None:
    contender.redis_port = machine.free_port()
    contender.redis_pid = launch_redis(contender, contender.redis_port, *flags)
    if round_trip := contender.workload.round_trip:
        contender.relay_port = machine.free_port()
        contender.launch(
            [contender.setup.program("delay"), contender.relay_port, contender.redis_port,
             round_trip], contender.relay_port, machine.LOAD_CORE)


def start_cluster(contender: Contender, *flags: object) -> None:
    buses = {machine.free_port(): machine.free_port() for _ in range(CLUSTER_NODES)}
    contender.redis_port = next(iter(buses))
    contender.redis_pid, *contender.other_node_pids = (
        launch_redis(contender, port, "--cluster-enabled", "yes", "--cluster-port", bus,
                     "--cluster-config-file", f"{port}.nodes", *flags)
        for port, bus in buses.items())
    for number, port in enumerate(buses):
        wire.call(port, "CLUSTER", "SET-CONFIG-EPOCH", number + 1)
        wire.call(port, "CLUSTER", "ADDSLOTSRANGE", CLUSTER_SLOTS * number // CLUSTER_NODES,
                  CLUSTER_SLOTS * (number + 1) // CLUSTER_NODES - 1)
    for port, other in itertools.combinations(buses, 2):
        wire.call(port, "CLUSTER", "MEET", LOOPBACK, other, buses[other])
    machine.wait_until(lambda: all("cluster_state:ok" in wire.call(port, "CLUSTER", "INFO")
                                   for port in buses), "the cluster to form")


def start_floor(contender: Contender) -> None:
    command = [contender.setup.program("floor"), contender.port, contender.workload.value_size]
    contender.proxy_pid = contender.launch(command, contender.port).pid


def start_redis(contender: Contender) -> None:
    start_upstream(contender)
    contender.port = contender.upstream_port


def start_redis_tls(contender: Contender) -> None:
    contender.tls = True
    start_upstream(contender, "--tls-port", contender.port, *tls_flags(contender.setup))


def start_proxy(contender: Contender, command: Sequence[object], *configuration: str) -> None:
    """The path of the configuration becomes the command's last argument."""
    path = contender.scratch("conf")
    path.write_text("\n".join(configuration) + "\n")
    contender.proxy_pid = contender.launch([*command, path], contender.port).pid


def start_haproxy(contender: Contender) -> None:
    start_upstream(contender)
    start_proxy(contender, ["haproxy", "-db", "-f"],
                "global", "  nbthread 1", f"  maxconn {contender.workload.connections + 100}",
                "listen redis", "  mode tcp", f"  bind {LOOPBACK}:{contender.port}",
                "  timeout connect 5s", "  timeout client 10m", "  timeout server 10m",
                f"  server upstream {LOOPBACK}:{contender.upstream_port}")


def start_twemproxy(contender: Contender) -> None:
    start_upstream(contender)
    start_proxy(contender, ["nutcracker", "-a", LOOPBACK, "-s", machine.free_port(), "-c"],
                "redis:", f"  listen: {LOOPBACK}:{contender.port}", "  redis: true",
                "  servers:", f"    - {LOOPBACK}:{contender.upstream_port}:1")


def start_stunnel(contender: Contender) -> None:
    contender.tls = True
    certificate, key = tls_files(contender.setup)
    start_upstream(contender)
    start_proxy(contender, ["stunnel"],
                "foreground = yes", "syslog = no", "debug = err", "[redis]",
                f"accept = {LOOPBACK}:{contender.port}",
                f"connect = {LOOPBACK}:{contender.upstream_port}",
                f"cert = {certificate}", f"key = {key}")


def hearth_flags(contender: Contender) -> list[object]:
    address = f"{LOOPBACK}:{contender.port}"
    flags: list[object] = ["--upstream", f"{LOOPBACK}:{contender.upstream_port}",
                           "--admin-listen", f"{LOOPBACK}:{contender.admin_port}",
                           "--logfile", contender.scratch("log"), *client_flags(contender.workload)]
    if contender.tls:
        flags += ["--tls-listen", address, *tls_flags(contender.setup)]
        address = f"{LOOPBACK}:{machine.free_port()}"
    if contender.workload.login:
        flags += ["--upstream-password", PASSWORD]
    if contender.workload.tier_megabytes:
        flags += ["--maxmemory", f"{contender.workload.tier_megabytes}mb"]
    return [*flags, "--listen", address]


def stop_wrapped(pid: int, wrapper: subprocess.Popen[bytes]) -> None:
    """Ends Hearth first, so that its wrapper can still report."""
    if wrapper.poll() is None:
        with suppress(ProcessLookupError, subprocess.TimeoutExpired):
            os.kill(pid, signal.SIGTERM)
            wrapper.wait(60)


def launch_hearth(contender: Contender, binary: Path, flags: Sequence[object],
                  cores: Sequence[int]) -> None:
    """In front of the Redis that the contender already has. Its feed may not be up yet."""
    setup = contender.setup
    contender.admin_port = machine.free_port()
    process = contender.launch(
        [*setup.wrapper, *(machine.TETHER if setup.wrapper else ()), binary,
         *hearth_flags(contender), *flags],
        contender.admin_port, cores, loud=bool(setup.wrapper))
    contender.proxy_pid = int(wire.info(contender.admin_port)["process_id"])
    if setup.wrapper:
        contender.cleanup.callback(stop_wrapped, contender.proxy_pid, process)


def start_hearth(contender: Contender, flags: Sequence[object] = (),
                 redis_flags: Sequence[object] = (), mode: str = "broadcast", tls: bool = False,
                 cores: Sequence[int] = SERVER_CORE, other: bool = False, read: str = "GET",
                 upstream: Callable[..., None] = start_upstream) -> None:
    setup = contender.setup
    binary = setup.other_hearth if other else setup.hearth
    if not binary:
        raise BenchError(f"{contender.name} needs --compare")
    contender.tls = tls
    contender.workload = replace(contender.workload, read=read)
    upstream(contender, *redis_flags)
    launch_hearth(contender, binary, [*flags, *(() if other else setup.hearth_flags)], cores)

    machine.wait_until(lambda: wire.info(contender.admin_port)["feed_up"] == "1", "Hearth's feed")
    running = wire.info(contender.admin_port)["invalidation_mode"]
    if running != mode and not other and "--invalidation" not in setup.hearth_flags:
        raise BenchError(f"{contender.name} runs in {running} mode, not {mode}")


STARTERS: dict[str, Callable[[Contender], None]] = {
    "floor": start_floor,
    "redis": start_redis,
    "haproxy": start_haproxy,
    "twemproxy": start_twemproxy,
    "hearth": start_hearth,
    "hearth-other": partial(start_hearth, other=True),
    "hearth-strict": partial(start_hearth, flags=["--consistency", "strict"]),
    "hearth-keyspace": partial(start_hearth, mode="keyspace",
                               redis_flags=["--notify-keyspace-events", "KA"]),
    "hearth-tracking": partial(start_hearth, mode="tracking", flags=["--invalidation", "tracking"]),
    "hearth-cluster": partial(start_hearth, flags=["--upstream-mode", "cluster"],
                              upstream=start_cluster),
    "hearth-hget": partial(start_hearth, read="HGET"),
    "hearth-hgetall": partial(start_hearth, read="HGETALL"),
    "hearth-mget": partial(start_hearth, read="MGET"),
    "hearth-2-workers": partial(start_hearth, flags=["--workers", 2], cores=TWO_CORES),
    "redis-tls": start_redis_tls,
    "stunnel": start_stunnel,
    "hearth-unlimited": partial(start_hearth, flags=["--upstream-overhead-limit", "off"]),
    "hearth-tls": partial(start_hearth, tls=True),
}


@contextmanager
def running(name: str, setup: Setup, workload: Workload,
            redis_cores: Sequence[int] = SERVER_CORE) -> Iterator[Contender]:
    with ExitStack() as cleanup:
        contender = Contender(name, setup, workload, cleanup, redis_cores)
        STARTERS[name](contender)
        yield contender


@contextmanager
def fleet(setup: Setup, workload: Workload, count: int,
          flags: Sequence[object]) -> Iterator[list[Contender]]:
    """So many Hearths with just these flags, in front of one Redis that has a core to itself."""
    with ExitStack() as cleanup:
        hearths = [Contender("hearth", setup, workload, cleanup, SERVER_CORE) for _ in range(count)]
        start_upstream(hearths[0])
        for hearth in hearths:
            hearth.redis_port, hearth.redis_pid = hearths[0].redis_port, hearths[0].redis_pid
            launch_hearth(hearth, setup.hearth, flags, machine.FLEET_CORES)
        yield hearths
