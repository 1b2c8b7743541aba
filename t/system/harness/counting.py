"""Telling a hit from a miss by the upstream's own count of commands."""

from collections import Counter

from .waiting import wait_until


class CommandCounts:
    """`counts["get"]` is how many GETs these servers have been sent since it was made."""

    def __init__(self, *servers):
        self._servers = servers
        self._before = self._totals()

    def _totals(self):
        return sum((Counter(server.command_counts()) for server in self._servers), Counter())

    def all(self):
        return self._totals() - self._before

    def __getitem__(self, name):
        return self.all()[name.lower()]


def _read_and_watch(client, command):
    origins = [origin for origin in client.server.origins if origin.running]
    assert origins, "this Hearth was given no origins to count commands on"
    counts = CommandCounts(*origins)
    client.send(*command)
    value = client.read_reply()[1]
    sent = counts.all()
    return value, sent[command[0].lower()] == 0 and sent["pttl"] == 0


def is_hit(client, *command):
    """Sends the read once, and says whether it was answered without the upstream."""
    return _read_and_watch(client, command)[1]


def prove_cached(client, *command):
    """
    Repeats the read until the tier answers it, and returns that reply's value. Nobody else may be
    reading from the upstream meanwhile.
    """
    def attempt():
        value, hit = _read_and_watch(client, command)
        return [value] if hit and not isinstance(value, Exception) else None

    return wait_until(attempt, f"a hit on {command}")[0]
