"""Cores, ports and child processes, which are pinned and cannot outlive the benchmark."""

import os
import platform
import re
import shutil
import socket
import subprocess
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

LOOPBACK = "127.0.0.1"
TETHER = ("setpriv", "--pdeathsig", "KILL")

CORES = sorted(os.sched_getaffinity(0))
SERVER_CORE = CORES[:1]
LOAD_CORE = CORES[-1:]
TWO_CORES = CORES[:2]
FLEET_CORES = CORES[1:-1] or LOAD_CORE


class BenchError(Exception):
    """Something that makes a measurement impossible or untrustworthy."""


def progress(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


def find_program(name: str) -> str:
    found = shutil.which(name) or shutil.which(name, path="/usr/local/sbin:/usr/sbin")
    if not found:
        raise BenchError(f"{name} is not installed")
    return found


def pinned(cores: Sequence[int], command: Sequence[object]) -> list[str]:
    program, *arguments = map(str, command)
    return [*TETHER, "taskset", "-c", ",".join(map(str, cores)), find_program(program), *arguments]


def run(command: Sequence[object], timeout: float = 60) -> str:
    """Runs on the load's core, and returns the output."""
    try:
        result = subprocess.run(pinned(LOAD_CORE, command), stdin=subprocess.DEVNULL,
                                capture_output=True, text=True, timeout=timeout)
    except subprocess.TimeoutExpired:
        raise BenchError(f"{command[0]} did not finish in {timeout:.0f} s") from None
    if result.returncode != 0:
        raise BenchError(result.stderr.strip() or f"{command[0]} exited with {result.returncode}")
    return result.stdout


@contextmanager
def background(cores: Sequence[int], command: Sequence[object],
               output: int) -> Iterator[subprocess.Popen[bytes]]:
    process = subprocess.Popen(pinned(cores, command), stdin=subprocess.DEVNULL, stdout=output,
                               stderr=output)
    try:
        yield process
    finally:
        process.terminate()
        try:
            process.wait(15)
        except subprocess.TimeoutExpired:
            process.kill()
            process.wait()


def wait_until(condition: Callable[[], object], what: str, timeout: float = 30) -> None:
    deadline = time.monotonic() + timeout
    while not condition():
        if time.monotonic() > deadline:
            raise BenchError(f"gave up waiting for {what}")
        time.sleep(0.02)


_ports_given: set[int] = set()


def free_port() -> int:
    while True:
        with socket.create_server((LOOPBACK, 0)) as listener:
            port: int = listener.getsockname()[1]
        if port not in _ports_given:
            _ports_given.add(port)
            return port


def is_listening(port: int) -> bool:
    with socket.socket() as attempt:
        return attempt.connect_ex((LOOPBACK, port)) == 0


def resident_bytes(pid: int) -> int:
    """From the page tables, since the counters behind /proc/PID/status lag."""
    fields = Path(f"/proc/{pid}/smaps_rollup").read_text().split()
    return int(fields[fields.index("Rss:") + 1]) * 1024


def describe() -> str:
    model = re.search(r"^model name\s*: (.*)$", Path("/proc/cpuinfo").read_text(), re.MULTILINE)
    return (f"{model[1] if model else platform.machine()}, {len(CORES)} cores, "
            f"Linux {platform.release().split('-')[0]}")
