"""Seeded faults of the upstream: it refuses connections, cuts them, and answers BUSY."""

import contextlib
import time
from random import Random

from .waiting import wait_until
from .wire import ReplyError

HARNESS_LOGIN = "harness", "secret"


class Faults:
    """Their lengths are part of the fault."""

    def __init__(self, nodes, seed):
        self.nodes = nodes
        self.random = Random(seed)
        self.busy_times = []

    def round(self):
        """Each kind of fault once, in random order."""
        faults = [self.cut, self.cut_writes, self.refuse, self.refuse_and_cut, self.busy,
                  self.cut_and_busy]
        self.random.shuffle(faults)
        return faults

    def was_busy(self, start, end):
        return any(start <= until and since <= end for since, until in self.busy_times)

    def _briefly(self):
        time.sleep(self.random.uniform(0.01, 0.05))

    def _some_nodes(self):
        return self.random.sample(self.nodes, self.random.randint(1, len(self.nodes)))

    def _cut(self, nodes):
        share = self.random.choice([0.3, 0.7, 1])
        chance = Random(self.random.random())  # the number of connections must not steer the seed
        for node in nodes:
            node.control.pipeline(
                ("CLIENT", "KILL", "ID", each["id"]) for each in node.client_list()
                if each["user"] != HARNESS_LOGIN[0] and chance.random() < share)

    @contextlib.contextmanager
    def _refusing(self):
        nodes = self._some_nodes()
        for node in nodes:
            node.call("CONFIG", "SET", "maxclients", 1)
        try:
            yield nodes
        finally:
            for node in nodes:
                node.call("CONFIG", "SET", "maxclients", node.directives["maxclients"])

    def cut(self):
        self._cut(self._some_nodes())

    def cut_writes(self):
        """The pause makes sure that some are in flight."""
        node = self.random.choice(self.nodes)
        node.call("CLIENT", "PAUSE", 10_000, "WRITE")
        time.sleep(0.005)
        self._cut([node])
        node.call("CLIENT", "UNPAUSE")

    def refuse(self):
        with self._refusing():
            self._briefly()

    def refuse_and_cut(self):
        with self._refusing() as nodes:
            self._cut(nodes)
            self._briefly()

    def busy(self, cut=False):
        node = self.random.choice(self.nodes)
        with node.connect(user=HARNESS_LOGIN[0], password=HARNESS_LOGIN[1]) as runner:
            if cut:
                self._cut([node])
            since = time.monotonic()
            runner.send("EVAL", "while true do end", 0)
            self._briefly()
            wait_until(lambda: node.control.raw("SCRIPT", "KILL") == b"+OK\r\n", "the script")
            assert isinstance(runner.read(), ReplyError)
            self.busy_times.append((since, time.monotonic()))

    def cut_and_busy(self):
        """New connections then have to be set up on a busy server."""
        self.busy(cut=True)
