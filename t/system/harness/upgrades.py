"""A Hearth that is upgraded. Its successors are no children of the test, so each has a pidfd."""

import contextlib
import os
import re
import select
import signal

from .servers import HEARTH, Hearth
from .waiting import TIMEOUT, wait_until


class Successor:
    def __init__(self, pid):
        self.pid, self._handle = pid, os.pidfd_open(pid)

    def signal(self, number):
        with contextlib.suppress(ProcessLookupError):
            signal.pidfd_send_signal(self._handle, number)

    def has_exited(self, timeout=0):
        return bool(select.select([self._handle], [], [], timeout)[0])

    def stop(self):
        self.signal(signal.SIGTERM)
        stopped = self.has_exited(TIMEOUT)
        self.signal(signal.SIGKILL)
        os.close(self._handle)
        return stopped


class Upgradable(Hearth):
    """Runs from a path of its own. `process` and `pid` stay those of the first."""

    def __init__(self, directory, *arguments, **options):
        super().__init__(directory, *arguments, **options)
        self.program = directory / "hearth"
        self.successors = []
        self.install()

    def install(self, script=None):
        """Puts a shell script at its path, or the real program."""
        self.program.unlink(missing_ok=True)
        if script is None:
            self.program.symlink_to(HEARTH)
        else:
            self.program.write_text(f"#!/bin/bash\n{script}\n")
            self.program.chmod(0o755)

    def _taken_over(self):
        return [int(pid) for pid in re.findall(r"process (\d+) has taken over", self.log())]

    def await_successor(self):
        [pid] = wait_until(lambda: self._taken_over()[len(self.successors):], "a successor")
        self.successors.append(Successor(pid))
        self._drop_control()
        return self.successors[-1]

    def upgrade(self):
        (self.successors[-1] if self.successors else self).signal(signal.SIGUSR2)
        return self.await_successor()

    def stop(self):
        if not self.process:
            return
        for pid in self._taken_over()[len(self.successors):]:
            with contextlib.suppress(ProcessLookupError):
                self.successors.append(Successor(pid))
        stopped = [successor.stop() for successor in self.successors]
        super().stop()
        assert all(stopped), "a successor did not stop"
