"""What Hearth's log says from some moment on, line for line."""

import re

from .waiting import wait_until

SECONDS = r"(?P<seconds>\d+\.\d) s"


class Story:
    """Begins once each of `nodes` nodes has been reported as caching."""

    def __init__(self, hearth, nodes=1):
        self._hearth = hearth
        wait_until(lambda: hearth.log().count(": caching, ") >= nodes, "the start to be logged")
        self._start = len(hearth.log())

    def expect(self, *patterns):
        """
        Waits for the last, and stops Hearth so that nothing more can come. There must be one line
        for each pattern, and no other. Returns the duration in the last, if it has one.
        """
        wait_until(lambda: re.search(patterns[-1], self._hearth.log()[self._start:]), patterns[-1])
        self._hearth.stop()
        text = self._hearth.log()[self._start:]
        lines = text[:text.index("shutting down")].splitlines()[:-1]
        matches = [re.search(*pair) for pair in zip(patterns, lines)]
        assert len(lines) == len(patterns) and all(matches), "\n".join(lines)
        return float(matches[-1].groupdict().get("seconds", "nan"))
