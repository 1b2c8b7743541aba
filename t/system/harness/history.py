"""
Runs a history: readers and writers on threads, with every reply judged by history_checker.

    with History(hearth, lambda key: redis, seed=1) as history:
        ...                         # cause faults
        history.advance(10_000)     # raises the first Violation
        history.demand_hits()

The seed fixes each connection's choices. How they interleave is up to the machine.
"""

import contextlib
import threading
import time
from collections import Counter
from random import Random

from .history_checker import Checker, Session, Violation
from .history_workload import Batch, Workload, unix_milliseconds
from .waiting import TIMEOUT, wait_until
from .wire import Client, ReplyError

RECONNECT_CHANCE = 0.003
PAUSE_AFTER_TROUBLE = 0.005


class Actor:
    """One thread, sending a pipeline at a time."""

    through_hearth = True
    pause = 0

    def __init__(self, history, seed):
        self.history = history
        self.workload = history.workload
        self.random = Random(seed)
        self.client = None
        self.session = None
        self.writing = False
        self.thread = threading.Thread(target=self._run, daemon=True)

    def _run(self):
        try:
            while not self.history.stopping:
                time.sleep(self.pause if self._step() else PAUSE_AFTER_TROUBLE)
        except Exception as failure:
            self.history.failures.append(failure)
        finally:
            self.disconnect()

    def _step(self):
        try:
            self.prepare()
            return self._exchange()
        except TimeoutError:
            raise Violation("Once", f"neither a reply nor a close in {TIMEOUT} s") from None
        except (OSError, ReplyError) as trouble:
            self.note_trouble(trouble)
            self.disconnect()
            return False
        finally:
            self.writing = False

    def _exchange(self):
        history = self.history
        with history.lock:
            self.writing = history.writes_allowed
            history.checker.advance(time.monotonic())
            operations = self.plan()
        batch = Batch(history.checker, self.session, self.through_hearth)
        self.client.write(b"".join([request for request, _, _ in operations]))
        replies = []
        try:
            for _, count, _ in operations:
                for _ in range(count):
                    reply = self.client.read()
                replies.append(reply)
        finally:
            batch.answered_at = unix_milliseconds()
            with history.lock:
                clean = self._judge(batch, operations, replies)
        return clean

    def _judge(self, batch, operations, replies):
        errors = 0
        for (request, _, check), reply in zip(operations, replies):
            if isinstance(reply, ReplyError):
                errors += 1
                self.note_trouble(reply)
                continue
            try:
                check(batch, reply)
            except (TypeError, ValueError, IndexError):
                raise Violation("Transparent", f"{reply!r} answered {request!r}") from None
        if self.through_hearth:
            self.history.operations += len(replies) - errors
        return errors == 0

    def connect(self, server):
        self.session = Session()
        self.client = Client(server.port)
        if self.random.random() < 0.3:
            self.client.call("HELLO", 3)

    def disconnect(self):
        if self.client:
            with contextlib.suppress(OSError):
                self.client.close()
        self.client = None

    def prepare(self):
        if self.random.random() < RECONNECT_CHANCE:
            self.disconnect()
        if not self.client:
            self.connect(self.history.hearth)

    def note_trouble(self, trouble):
        self.history.troubles[str(trouble) if isinstance(trouble, ReplyError) else "closed"] += 1


class Reader(Actor):
    def plan(self):
        depth = self.random.choice([1, 8, 32, 128])
        read = self.workload.quiet_read if self.random.random() < 0.3 else self.workload.read
        return [read(self.random) for _ in range(depth)]


class Poller(Actor):
    """Sends only plain GETs, and so goes on when a fault has the others waiting for a fence."""

    pause = 0.001

    def plan(self):
        return [self.workload.get(self.random, self.workload.group_to_write(self.random))
                for _ in range(4)]


class Writer(Actor):
    """Writes through Hearth, amid reads of the same few keys."""

    pause = 0.004

    def plan(self):
        group = self.workload.group_to_write(self.random)
        return [
            self.workload.write(self.random, group) if self.writing and self.random.random() < 0.15
            else self.workload.read(self.random, group)
            for _ in range(self.random.choice([1, 4, 24]))
        ]


class Outsider(Actor):
    """Writes behind Hearth's back. Its own errors, redirects for the most part, do not matter."""

    through_hearth = False
    pause = 0.004

    def __init__(self, history, seed):
        super().__init__(history, seed)
        self.group = None
        self.server = None

    def prepare(self):
        self.group = self.workload.group_to_write(self.random)
        server = self.history.locate(self.group.tag)
        if server is not self.server or not self.client:
            self.disconnect()
            self.server = server
            self.connect(server)

    def plan(self):
        count = self.random.randrange(1, 4) if self.writing else 0
        return [self.workload.write(self.random, self.group) for _ in range(count)]

    def note_trouble(self, trouble):
        pass


class History:
    """
    `locate(key)` gives the server on which to write a key behind Hearth's back, from any thread.
    Turn `expiring` keys off if slots will move, since MIGRATE shifts their deadlines.
    """

    def __init__(self, hearth, locate, seed, expiring=True):
        self.hearth, self.locate = hearth, locate
        self.checker = Checker(hearth.directives.get("consistency") == "strict",
                               int(hearth.directives["max_staleness"].removesuffix("ms")) / 1000)
        self.workload = Workload(f"seed{seed}-", expiring)
        self.lock = threading.Lock()
        self.operations = 0  # through Hearth, answered and checked
        self.troubles = Counter()  # errors and closes that Hearth's clients met
        self.failures = []
        self.writes_allowed = True
        self.stopping = False
        kinds = [Reader] * 3 + [Poller] * 2 + [Writer] * 2 + [Outsider] * 2
        self._actors = [kind(self, f"{seed}/{n}") for n, kind in enumerate(kinds)]
        self._hits_before = self._hits()

    def __enter__(self):
        with Client(self.hearth.port) as client:
            for group in self.workload.groups:
                replies = client.pipeline(group.setup())
                assert not any(isinstance(reply, ReplyError) for reply in replies), replies
        for actor in self._actors:
            actor.thread.start()
        return self

    def __exit__(self, kind, *_):
        self.stopping = True
        for actor in self._actors:
            actor.thread.join()
        if not kind:
            self.raise_failure()
            assert self.hearth.info()["verification_failures"] == 0, "a hit failed verification"

    def raise_failure(self):
        if self.failures:
            raise self.failures[0]

    def advance(self, operations):
        """Waits until that many more have been checked."""
        goal = self.operations + operations
        while (reached := self.operations) < goal:
            wait_until(lambda: self.failures or self.operations > reached, "the history to move")
            self.raise_failure()

    @contextlib.contextmanager
    def writes_paused(self):
        """Reads go on. A failover may lose acknowledged writes, unless they are left to settle."""
        with self.lock:
            self.writes_allowed = False
        try:
            wait_until(lambda: not any(actor.writing for actor in self._actors), "writes to end")
            yield
        finally:
            self.writes_allowed = True

    def _hits(self):
        return self.hearth.info()["keyspace_hits"]

    def hit_share(self):
        return (self._hits() - self._hits_before) / self.operations

    def demand_hits(self, share=0.2):
        """
        A proxy that forwards everything keeps every promise, and proves nothing. The history runs
        on meanwhile, since a busy machine loses hits to lapsed leases.
        """
        wait_until(lambda: self.failures or self.hit_share() >= share, f"{share:.0%} of hits")
