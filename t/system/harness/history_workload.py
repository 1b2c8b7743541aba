"""
The keys of a history, and the operations on them.

An operation is made just before it is sent, as (request, number of replies, check). The check gets
a Batch and the last of those replies, unless that is an error.
"""

import functools
import itertools
import time

from .history_checker import Register, Violation, check_whole
from .wire import encode

GROUPS = 8
# Registers start far apart, so that no key's value can pass for another's.
SPACING = 10 ** 10

BUMP_BOTH = "return {redis.call('INCR', KEYS[1]), redis.call('INCR', KEYS[2])}"
BUMP_UNDECLARED = "return redis.call('INCR', ARGV[1])"

request = functools.cache(encode)


def unix_milliseconds():
    return time.time() * 1000


class Batch:
    """The circumstances of one pipeline."""

    def __init__(self, checker, session, through_hearth):
        self.checker = checker
        self.session = session
        self.through_hearth = through_hearth
        self.sent_at = unix_milliseconds()
        self.answered_at = None

    def wrote(self, register, version, declared=True):
        self.session.wrote(register, version)
        self.checker.acknowledged(register, version, time.monotonic(),
                                  self.through_hearth and declared)


class Group:
    """Keys that share a hash tag, and so a cluster slot."""

    def __init__(self, tag, origins):
        def registers(kind, count):
            return [Register(f"{tag}:{kind}{n}", next(origins)) for n in range(count)]

        self.tag = tag
        self.counters = registers("counter", 8)
        self.hashes = registers("hash", 3)
        self.pairs = list(zip(registers("left", 3), registers("right", 3)))
        self.expiring = [Register(f"{tag}:expiring{n}") for n in range(2)]

    def setup(self):
        strings = [*self.counters, *itertools.chain(*self.pairs)]
        return ([("SET", each.key, each.ceiling) for each in strings]
                + [("HSET", each.key, "field", each.ceiling) for each in self.hashes])


def _skewed(random, items):
    return items[int(len(items) * random.random() ** 3)]


def _any(random, items):
    return items[int(len(items) * random.random())]


def _read_one(register, *command):
    floor = register.floor

    def check(batch, reply):
        batch.session.read(register, floor, int(reply[0] if command[0] == "HVALS" else reply))

    return request(*command), 1, check


def _read_many(registers, whole):
    floors = [register.floor for register in registers]

    def check(batch, reply):
        versions = [int(value) for value in reply]
        for register, floor, version in zip(registers, floors, versions, strict=True):
            batch.session.read(register, floor, version)
        if whole:
            check_whole(registers, versions)

    return encode("MGET", *(register.key for register in registers)), 1, check


def _read_together(registers, commands):
    """A transaction with one read of each register."""
    _, _, check = _read_many(registers, whole=True)
    commands = [("MULTI",), *commands, ("EXEC",)]
    return b"".join(request(*command) for command in commands), len(commands), check


def _write(registers, commands, declared=True):
    for register in registers:
        register.ceiling += 1

    def check(batch, reply):
        versions = reply if isinstance(reply, list) else [reply]
        for register, version in zip(registers, versions, strict=True):
            batch.wrote(register, version, declared)

    return b"".join(request(*command) for command in commands), len(commands), check


class Workload:
    """Reads are spread evenly and writes are not, so some keys churn while others stay cached."""

    def __init__(self, name, expiring):
        origins = itertools.count(SPACING, SPACING)
        self.groups = [Group(f"{{{name}{n}}}", origins) for n in range(GROUPS)]
        self._tokens = itertools.count()
        self._reads = ([self.get] * 9 + [self.hash_read] * 3 + [self.get_half] * 3
                       + [self.mget_pair] * 2 + [self.mget_any] + [self.read_pair] * 2)
        self._writes = ([self.increment] * 5 + [self.hash_increment] * 2
                        + [self.transaction, self.script, self.undeclared_script, self.token])
        if expiring:
            self._reads += [self.get_expiring] * 2
            self._writes += [self.set_expiring] * 3

    def group_to_write(self, random):
        return _skewed(random, self.groups)

    def read(self, random, group=None):
        return _any(random, self._reads)(random, group or _any(random, self.groups))

    def quiet_read(self, random):
        """Of a key that is seldom written. In strict mode, one miss forwards a whole pipeline."""
        register = _any(random, self.groups[-1].counters[4:] + self.groups[-2].counters[4:])
        return _read_one(register, "GET", register.key)

    def write(self, random, group):
        return _any(random, self._writes)(random, group)

    def get(self, random, group):
        register = _any(random, group.counters)
        return _read_one(register, "GET", register.key)

    def get_half(self, random, group):
        register = _any(random, _any(random, group.pairs))
        return _read_one(register, "GET", register.key)

    def hash_read(self, random, group):
        register = _any(random, group.hashes)
        if random.random() < 0.5:
            return _read_one(register, "HVALS", register.key)
        return _read_one(register, "HGET", register.key, "field")

    def get_expiring(self, random, group):
        register = _any(random, group.expiring)
        floor = register.floor

        def check(batch, reply):
            deadline = None if reply is None else int(reply)
            batch.session.read_expiring(register, floor, deadline, batch.sent_at, batch.answered_at)

        return request("GET", register.key), 1, check

    def mget_pair(self, random, group):
        return _read_many(_any(random, group.pairs), whole=True)

    def read_pair(self, random, group):
        left, right = pair = _any(random, group.pairs)
        return _read_together(pair, [("GET", left.key), ("GETRANGE", right.key, 0, -1)])

    def mget_any(self, random, group):
        groups = group, _any(random, self.groups), _any(random, self.groups)
        return _read_many([_any(random, each.counters) for each in groups], whole=False)

    def increment(self, random, group):
        register = _skewed(random, group.counters)
        return _write([register], [("INCR", register.key)])

    def hash_increment(self, random, group):
        register = _skewed(random, group.hashes)
        return _write([register], [("HINCRBY", register.key, "field", 1)])

    def transaction(self, random, group):
        left, right = pair = _skewed(random, group.pairs)
        return _write(pair, [("MULTI",), ("INCR", left.key), ("INCR", right.key), ("EXEC",)])

    def script(self, random, group):
        left, right = pair = _skewed(random, group.pairs)
        return _write(pair, [("EVAL", BUMP_BOTH, 2, left.key, right.key)])

    def undeclared_script(self, random, group):
        """It declares another key, which takes it to the right node."""
        register = _skewed(random, group.counters)
        command = "EVAL", BUMP_UNDECLARED, 1, group.hashes[0].key, register.key
        return _write([register], [command], declared=False)

    def set_expiring(self, random, group):
        """With NX, a value stays until its deadline, and so live deadlines only grow."""
        register = _any(random, group.expiring)
        deadline = int(unix_milliseconds()) + random.randrange(20, 300)
        register.ceiling = max(register.ceiling, deadline)

        def check(batch, reply):
            if reply is not None and deadline > batch.answered_at:
                batch.wrote(register, deadline)

        return encode("SET", register.key, deadline, "NX", "PXAT", deadline), 1, check

    def token(self, _, group):
        """A write to a new key, which finds it taken only if it runs twice."""
        key = f"{group.tag}:token{next(self._tokens)}"

        def check(_, reply):
            if reply is not None:
                raise Violation("Once", f"the write of {key} ran twice")

        return encode("SET", key, 1, "EX", 10, "GET"), 1, check
