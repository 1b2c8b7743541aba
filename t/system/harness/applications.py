"""
The programs of t/clients that answer each line of input with a line of JSON, and the checks that
the web applications among them share. A test module gets the fixtures with
`pytest_plugins = ["harness.applications"]`.
"""

import json
import subprocess
import time
from collections import Counter

import pytest

from .counting import CommandCounts
from .process import spawn
from .servers import PATIENT, ROOT
from .waiting import wait_until

CLIENTS = ROOT / "t/clients"
PASSWORD = "secret"
ALLOWED = 3  # by the applications' rate limiters, to each caller

REQUESTS = 100
VISITORS = 10
LOGIN = {"auth", "select", "echo"}
# Hearth's upkeep goes by the clock: a PING and an INFO (under PATIENT), and the account's INFO.
HEARTBEAT_SECONDS, SURVEY_SECONDS = 6, 0.5


class Program:
    def __init__(self, process):
        self._process = process

    def send(self, *words):
        print(*words, file=self._process.stdin, flush=True)

    def read(self):
        line = self._process.stdout.readline()
        assert line, f"{self._process.args} has ended"
        return json.loads(line)

    def ask(self, *words):
        self.send(*words)
        return self.read()


class Site:
    """A web application that is pointed at `server`. Its commands end up at `redis`."""

    def __init__(self, program, server, redis):
        self.program, self.server, self.redis = program, server, redis

    def request(self, action, argument="-"):
        return self.program.ask(self.server.port, action, argument)

    def measure(self, action, arguments):
        """The results of these requests, and Redis's commands without Hearth's upkeep."""
        started = time.monotonic()
        counts = CommandCounts(self.redis)
        results = [self.request(action, argument) for argument in arguments]
        commands = counts.all() - Counter(info=1)  # the harness's own
        if self.server is not self.redis:
            elapsed = time.monotonic() - started
            heartbeats = 1 + int(elapsed / HEARTBEAT_SECONDS)
            surveys = 1 + int(elapsed / SURVEY_SECONDS)
            commands -= Counter(ping=heartbeats, info=heartbeats + surveys)
        return results, commands


class Application:
    """One program as two sites, each with a Redis of its own: directly, and through Hearth."""

    def __init__(self, direct, proxied):
        self.direct, self.proxied = direct, proxied

    def measure(self, action, arguments, expected):
        """Both must give the expected results. Returns the commands of each."""
        costs = []
        for site in self.direct, self.proxied:
            results, commands = site.measure(action, arguments)
            assert results == expected
            costs.append(commands)
        return costs

    def measure_reads(self, action):
        """Of three values, once Hearth has met the user and the keys."""
        for site in self.direct, self.proxied:
            assert site.request("store", "old")
            for _ in range(5):
                assert site.request(action) == ["old"] * 3
        return self.measure(action, ["-"] * REQUESTS, [["old"] * 3] * REQUESTS)

    def check_reads_gain(self, action, direct_commands):
        """`direct_commands` is for each request, as docs/applications.md gives it."""
        direct, proxied = self.measure_reads(action)
        assert direct.total() == direct_commands * REQUESTS, direct
        assert proxied.total() <= 0.1 * REQUESTS, proxied

        assert self.proxied.request("store", "new")
        assert self.proxied.request(action) == ["new"] * 3
        behind_its_back = Site(self.proxied.program, self.proxied.redis, self.proxied.redis)
        assert behind_its_back.request("store", "newer")
        wait_until(lambda: self.proxied.request(action) == ["newer"] * 3, "the newer values")

    def check_costs_no_more(self, action, result_of):
        """
        Visitors take turns, and `result_of(visitor, turn)` is what each must get. Hearth may learn
        from a first crowd. Logins are left out, so that what they save hides no other cost.
        """
        for crowd in "early", "late":
            turns = [(f"{crowd}{number % VISITORS}", 1 + number // VISITORS)
                     for number in range(REQUESTS)]
            direct, proxied = self.measure(action, [visitor for visitor, _ in turns],
                                           [result_of(*turn) for turn in turns])
            assert proxied.total() <= direct.total(), (proxied, direct)
        assert _without_logins(proxied) <= _without_logins(direct), (proxied, direct)

    def check_sessions(self):
        self.check_costs_no_more("session", lambda _, turn: turn)

    def check_rate_limiter(self):
        self.check_costs_no_more("limit", lambda _, turn: turn <= ALLOWED)


def _without_logins(commands):
    return sum(count for name, count in commands.items() if name not in LOGIN)


@pytest.fixture
def start_program(cleanup):
    def start(*command):
        process = cleanup.enter_context(
            spawn(command, cwd=CLIENTS, text=True, stdin=subprocess.PIPE, stdout=subprocess.PIPE))
        cleanup.callback(process.kill)
        return Program(process)

    return start


@pytest.fixture
def start_application(start_redis, start_hearth, start_program):
    def start(*command):
        alone, behind = (start_redis(requirepass=PASSWORD) for _ in range(2))
        hearth = start_hearth(behind, upstream_password=PASSWORD, **PATIENT)
        program = start_program(*command)
        return Application(Site(program, alone, alone), Site(program, hearth, behind))

    return start
