"""
Judges each reply against the promises, as it arrives and in constant memory. No sockets here.

Every key is a register whose version only grows, whatever order writes land in, so a write with an
unknown outcome needs no special care. A read notes the register's floor before it is sent: the
newest version that some promise obliges it to see. Times are taken before a request is sent and
after its reply is in, so a slow machine can hide a violation but cannot invent one.
"""

from collections import deque
from typing import NamedTuple


class Violation(AssertionError):
    def __init__(self, promise, detail):
        super().__init__(f"{promise}: {detail}")
        self.promise = promise


class Floor(NamedTuple):
    version: int
    promise: str


class Register:
    """`ceiling` is the version it would have if every write sent so far had run once."""

    def __init__(self, key, version=0):
        self.key = key
        self.floor = Floor(version, "Transparent")
        self.ceiling = version

    def raise_floor(self, version, promise):
        if version > self.floor.version:
            self.floor = Floor(version, promise)


class Checker:
    """What holds for all the connections to one Hearth."""

    def __init__(self, strict, max_staleness):
        self.strict = strict
        self.max_staleness = max_staleness
        self._maturing = deque()

    def acknowledged(self, register, version, now, through_hearth):
        if through_hearth:
            register.raise_floor(version, "Own writes")
        elif self.strict:
            register.raise_floor(version, "Strict")
        else:
            self._maturing.append((now + self.max_staleness, register, version))

    def advance(self, now):
        """Brings the floors up to date, for reads about to be sent."""
        while self._maturing and self._maturing[0][0] < now:
            _, register, version = self._maturing.popleft()
            register.raise_floor(version, "Bounded")


class Session:
    """What holds for one connection. It is told of replies in the order of their requests."""

    def __init__(self):
        self._written = {}
        self._seen = {}

    def wrote(self, register, version):
        if version > register.ceiling:
            raise Violation("Once", f"{register.key} got to {version}, beyond {register.ceiling}")
        if version <= max(self._seen.get(register, 0), self._written.get(register, 0)):
            raise Violation("Transparent", f"the write of {version} to {register.key} ran before "
                                           "an earlier command of its connection")
        self._written[register] = version

    def read(self, register, floor, version):
        if version < floor.version:
            raise Violation(floor.promise, f"{register.key} is {version}, not {floor.version}")
        if version < self._written.get(register, 0):
            raise Violation("Own writes", f"{register.key} is {version} on the connection that "
                                          f"wrote {self._written[register]}")
        if version > register.ceiling:
            raise Violation("Once", f"{register.key} is {version}, beyond {register.ceiling}")
        self._seen[register] = version

    def read_expiring(self, register, floor, deadline, sent_at, answered_at):
        """Such a key's version is its deadline, or None for nil. All are Unix milliseconds."""
        if deadline is None:
            if max(floor.version, self._written.get(register, 0)) > answered_at:
                promise = floor.promise if floor.version > answered_at else "Own writes"
                raise Violation(promise, f"{register.key} is nil before its deadline")
        elif sent_at > deadline + 1:  # Redis keeps a key through the millisecond of its deadline
            raise Violation("Expiry", f"{register.key} was read {sent_at - deadline:.1f} ms late")
        else:
            self.read(register, floor, deadline)


def check_whole(registers, versions):
    """For registers that are only ever written together."""
    if len({register.ceiling - version for register, version in zip(registers, versions)}) > 1:
        raise Violation("Whole", f"{[register.key for register in registers]} are {versions}")
