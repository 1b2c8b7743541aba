"""
Redis and Hearth as processes, each with a folder of its own. Start them with the fixtures
start_redis and start_hearth, which also stop them.

Directives are keyword arguments, with underscores for dashes, and go into a configuration file as
they are given. A list repeats the directive, and None leaves it out.
"""

import contextlib
import functools
import os
import re
import signal
import subprocess
from pathlib import Path

from .ports import free_port
from .process import run, spawn
from .waiting import TIMEOUT, wait_until
from .wire import Client, encode

ROOT = Path(__file__).absolute().parents[3]  # of the source tree
HEARTH = Path(os.environ.get("HEARTH") or ROOT / "build/hearth").absolute()
REDIS_SERVER = os.environ.get("REDIS_SERVER") or "redis-server"

# For tests that count hits exactly: a busy machine must not let the lease run out.
PATIENT = {"max_staleness": "30s", "upstream_timeout": "60s"}


@functools.cache
def redis_version():
    """(major, minor) of the Redis whose behaviour the server has. Valkey forked from 7.2."""
    banner = run([REDIS_SERVER, "--version"]).stdout
    if "valkey" in banner.lower():
        return 7, 2
    return tuple(map(int, re.search(r"v=(\d+)\.(\d+)", banner).groups()))


def _config_lines(directives):
    for name, values in directives.items():
        for value in values if isinstance(values, list) else [values]:
            if isinstance(value, bool):
                value = "yes" if value else "no"
            if value is not None:
                yield f"""{name.replace("_", "-")} {'""' if value == "" else value}\n"""


class Server:
    """`flags` follow the file on the command line, and `wrapper` (prlimit, say) precedes it."""

    program = None

    def __init__(self, directory, port, directives, flags=(), wrapper=(), environment=None):
        self.directory = directory
        self.port = port
        self.address = f"127.0.0.1:{port}"
        self.config_path = directory / "server.conf"
        self.log_path = directory / "output.log"
        self.directives = directives
        self.flags, self.wrapper = list(flags), list(wrapper)
        self.environment = {**os.environ, **(environment or {})}
        self.process = None
        self.clients = []
        self._control = None
        self.write_config()

    def write_config(self, text="", **changes):
        """Rewrites the file with changed directives, followed by `text`."""
        self.directives.update(changes)
        self.config_path.write_text("".join(_config_lines(self.directives)) + text)

    def launch(self, **options):
        """Starts the process and does not wait for it. The options are subprocess.Popen's."""
        command = [*self.wrapper, self.program, self.config_path, *self.flags]
        with self.log_path.open("ab") as log:
            options = {"stdout": log, "stderr": log, **options}
            self.process = spawn(command, cwd=self.directory, env=self.environment, **options)

    def start(self):
        self.launch()
        wait_until(self._answers, f"{self.program} to start")
        return self

    def _answers(self):
        assert self.running, f"{self.program} did not start:\n{self.log()}"
        try:
            return self.info().get("loading", 0) == 0
        except OSError:
            return False

    def restart(self):
        self.stop()
        self.start()

    @property
    def running(self):
        return self.process is not None and self.process.poll() is None

    @property
    def pid(self):
        return self.process.pid

    def signal(self, number):
        self.process.send_signal(number)

    @contextlib.contextmanager
    def frozen(self):
        """The process does nothing meanwhile, though the kernel still takes its connections."""
        self.signal(signal.SIGSTOP)
        os.waitpid(self.pid, os.WUNTRACED)
        try:
            yield
        finally:
            if self.running:
                self.signal(signal.SIGCONT)

    def kill(self):
        if self.process:
            self.process.kill()
            self.process.wait()
        self.process = None
        self._drop_control()

    stop = kill

    def log(self):
        return self.log_path.read_text(errors="replace") if self.log_path.exists() else ""

    def wait_for_log(self, pattern):
        return wait_until(lambda: re.search(pattern, self.log()), f"{pattern!r} in the log")

    def connect(self, protocol=2, db=0, user=None, password=None, address=None, **options):
        """A new client, closed when the test ends. By default it has sent nothing yet."""
        client = Client(address or self.port, **options)
        client.server = self
        self.clients.append(client)
        if password is not None:
            client.call("AUTH", *([user] if user else []), password)
        if protocol != 2:
            client.call("HELLO", protocol)
        if db:
            client.call("SELECT", db)
        return client

    def close_clients(self):
        while self.clients:
            self.clients.pop().close()

    @property
    def control(self):
        """The harness's own connection, for one thread only."""
        if not self._control:
            self._control = self._open_control()
        return self._control

    def _drop_control(self):
        if self._control:
            self._control.close()
        self._control = None

    def _on_control(self, method, *arguments):
        try:
            return method(self.control, *arguments)
        except OSError:
            self._drop_control()
            raise

    def call(self, *command):
        return self._on_control(Client.call, *command)

    def info(self, *sections):
        return self._on_control(Client.info, *sections)

    def wait_for(self, **expected):
        """Waits until INFO has all these values."""
        wait_until(lambda: expected.items() <= self.info().items(), f"INFO to show {expected}")


class Redis(Server):
    """Stock settings, but with no persistence and with DEBUG. It stops by being killed."""

    program = REDIS_SERVER

    def __init__(self, directory, port=None, flags=(), login=None, **directives):
        """`login` is AUTH's arguments for the harness, if requirepass is not enough."""
        port = port or free_port()
        defaults = {"port": port, "bind": "127.0.0.1", "save": "", "repl_diskless_sync_delay": 0}
        if redis_version() >= (7, 0):
            defaults["enable_debug_command"] = True
        if "--sentinel" in flags:
            defaults = {"port": port, "bind": "127.0.0.1"}
        self.login = login or ([directives["requirepass"]] if "requirepass" in directives else [])
        self.version = redis_version()
        super().__init__(directory, port, {**defaults, **directives}, flags)

    def _open_control(self):
        client = self.connect()
        if self.login:
            client.call("AUTH", *self.login)
        return client

    def command_counts(self):
        """How often each command was run or refused, by lower-case name."""
        return {
            name.removeprefix("cmdstat_"): row["calls"] + row.get("rejected_calls", 0)
            for name, row in self.info("commandstats").items()
        }

    def client_list(self, *arguments):
        return self._on_control(Client.client_list, *arguments)


class Hearth(Server):
    """`call` and `info` go to the admin port, and `connect` to the data port."""

    program = HEARTH

    def __init__(self, directory, upstream, origins=None, port=None, flags=(), wrapper=(),
                 environment=None, **directives):
        """
        `upstream` is an address, anything that has one, or a list of those. `origins` are the Redis
        servers that reads end up at, if a relay or a Sentinel hides them.
        """
        upstreams = upstream if isinstance(upstream, list) else [upstream]
        self.origins = origins or [each for each in upstreams if isinstance(each, Redis)]
        self.admin_port = free_port()
        port = port or free_port()
        defaults = {
            "listen": f"127.0.0.1:{port}",
            "admin_listen": f"127.0.0.1:{self.admin_port}",
            "upstream": [getattr(each, "address", each) for each in upstreams],
            "verify_hits": False,  # its reads would spoil exact counts of commands
        }
        super().__init__(directory, port, {**defaults, **directives}, flags, wrapper, environment)

    def admin(self, **options):
        """A new client of the admin port."""
        return self.connect(address=self.admin_port, **options)

    def _open_control(self):
        return self.admin(password=self.directives.get("admin_password") or None)

    def wait_for_feed(self):
        wait_until(lambda: self.info()["feed_up"] == 1, "feed_up")

    def submit(self, client, *commands):
        """Sends the commands, and waits until Hearth has taken the first of them."""
        before = self.info()["total_commands_processed"]
        client.write(b"".join(encode(*command) for command in commands))
        wait_until(lambda: self.info()["total_commands_processed"] > before, "a request to arrive")

    def resident_memory(self, field="VmRSS"):
        """In bytes. VmHWM is the peak."""
        status = Path(f"/proc/{self.pid}/status").read_text()
        return int(re.search(rf"{field}:\s*(\d+) kB", status)[1]) * 1024

    def stop(self):
        """Sends SIGTERM, and fails unless the exit is clean."""
        if not self.process:
            return
        self._drop_control()
        self.signal(signal.SIGCONT)
        self.signal(signal.SIGTERM)
        try:
            status = self.process.wait(TIMEOUT)
        except subprocess.TimeoutExpired:
            status = "no exit"
        self.kill()
        log = self.log()
        assert status == 0, f"Hearth ended with {status}:\n{log}"
        assert not re.search(r"\w+Sanitizer|runtime error:", log), f"a sanitizer spoke:\n{log}"
