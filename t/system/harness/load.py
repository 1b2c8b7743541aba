"""
Traffic heavy enough to make a Redis busy, and a witness of freshness to run beside it. Both run in
threads, until their block ends or for LIFETIME at most.
"""

import itertools
import random
import threading
import time

from .waiting import wait_until
from .wire import encode

LIFETIME = 90
VALUE = b"v" * 100
BUSY = 0.15  # of a core, a margin over the tenth at which Hearth begins to hold back


def populate(redis, keys):
    for start in range(0, len(keys), 1000):
        pairs = ((key, VALUE) for key in keys[start:start + 1000])
        redis.call("MSET", *itertools.chain.from_iterable(pairs))


class Batch:
    """A pipeline of GETs and SETs of keys that exist. Its replies are counted, not parsed."""

    def __init__(self, commands):
        self._requests = b"".join(encode(*command) for command in commands)
        self._lines = sum(2 if command[0] == "GET" else 1 for command in commands)

    def run(self, client):
        client.write(self._requests)
        lines = 0
        while lines < self._lines:
            replies = client.stream.read1()
            assert replies, "the client was closed"
            assert b"-" not in replies, f"an error or a nil: {replies[replies.index(b'-'):][:200]}"
            lines += replies.count(b"\n")


def batches(commands, size=200):
    commands = list(commands)
    return [Batch(commands[start:start + size]) for start in range(0, len(commands), size)]


def reads(keys):
    return batches(("GET", key) for key in keys)


def writes(keys):
    return batches(("SET", key, VALUE) for key in keys)


def rewrites(keys):
    """Each key is read and then written, as sessions are, so no fill is ever of use."""
    return batches(command for key in keys for command in (("GET", key), ("SET", key, VALUE)))


def zipf(keys, count, seed):
    weights = [1 / rank for rank in range(1, len(keys) + 1)]
    return random.Random(seed).choices(keys, weights, k=count)


class Background:
    """Repeats `step`. What that raises is raised again when the block ends."""

    def __enter__(self):
        self._stopping = threading.Event()
        self._failure = None
        self._thread = threading.Thread(target=self._repeat, daemon=True)
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._stopping.set()
        self._thread.join()
        if self._failure:
            raise self._failure

    def _repeat(self):
        deadline = time.monotonic() + LIFETIME
        try:
            while not self._stopping.is_set() and time.monotonic() < deadline:
                self.step()
        except Exception as failure:
            self._failure = failure


class Load(Background):
    """Sends the batches round and round. A `pause` after each keeps the load light."""

    def __init__(self, server, batches, pause=0):
        self._client = server.connect()
        self._batches = itertools.cycle(batches)
        self._pause = pause

    def step(self):
        next(self._batches).run(self._client)
        if self._pause:
            self._stopping.wait(self._pause)


class Witness(Background):
    """
    Reads a few counters through Hearth, and raises each about once a second: mostly straight in
    Redis, else through Hearth. It fails on a read that breaks Bounded or Own writes, on an error
    and on a closed connection. A counter rests for longer than the bound, so that a lost
    invalidation shows before the next one can hide it.
    """

    REST = 1.0

    def __init__(self, hearth, redis, prefixes=("",), bound=0.5):
        self._reader = hearth.connect()
        self._writers = [(redis.connect(), bound), (hearth.connect(), 0)]
        self._keys = [f"{prefix}witness{number}" for prefix in prefixes for number in range(8)]
        self._turns = itertools.count()
        self._next_write = 0
        self._owed = {key: [(0, 0)] for key in self._keys}  # (from when, at least what)
        self._checked = 0

    def step(self):
        if time.monotonic() >= self._next_write:
            self._write()
        sent = time.monotonic()
        values = self._reader.pipeline(("GET", key) for key in self._keys)
        for key, value in zip(self._keys, values):
            assert not isinstance(value, Exception), f"GET {key} gave {value}"
            least = max(count for due, count in self._owed[key] if due <= sent)
            assert int(value or 0) >= least, f"a stale read: {key} is {value}, not {least}"
        self._checked = sent
        self._stopping.wait(0.02)

    def _write(self):
        lap, place = divmod(next(self._turns), len(self._keys))
        writer, delay = self._writers[(lap + place) % 4 == 0]
        count = writer.call("INCR", self._keys[place])
        self._owed[self._keys[place]].append((time.monotonic() + delay, count))
        self._next_write = time.monotonic() + self.REST / len(self._keys)

    def see_out_the_bound(self):
        """Waits until every write made so far has been demanded of a read."""
        due = max(owed[-1][0] for owed in self._owed.values())
        wait_until(lambda: self._checked > due or self._failure, "the witness to read")


def wait_until_busy(redis):
    """Returns once Redis has been busy for long enough that Hearth must know."""
    def cpu():
        info = redis.info("cpu")
        return time.monotonic(), info["used_cpu_sys"] + info["used_cpu_user"]

    def busy():
        samples.append((now := cpu()))
        older = [each for each in samples if each[0] < now[0] - 2]
        return older and now[1] - older[-1][1] > BUSY * (now[0] - older[-1][0])

    samples = []
    wait_until(busy, "Redis to be busy")


def hit_ratio(hearth, count=20_000):
    """Over the next `count` requests or so, which must nearly all be reads."""
    def grown(name):
        return after[name] - before[name]

    def enough():
        after.update(hearth.info())
        return grown("total_commands_processed") >= count

    before, after = hearth.info(), {}
    wait_until(enough, f"{count} requests")
    return grown("keyspace_hits") / grown("total_commands_processed")
