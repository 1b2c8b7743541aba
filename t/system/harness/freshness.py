"""Steps that the tests of the freshness promises share."""

import contextlib
import time

from .counting import is_hit, prove_cached
from .waiting import wait_until
from .wire import ReplyError

# For tests of the bound itself.
MAX_STALENESS = 0.2
BRIEF = {"max_staleness": "200ms", "upstream_timeout": "60s"}


def pass_the_bound():
    """The promise is about time: after this, a single read has to be right."""
    time.sleep(MAX_STALENESS)


def reply_to(client, *command):
    """As Client.call, but an error is returned."""
    return client.pipeline([command])[0]


def wait_for_reply(client, expected, *command):
    wait_until(lambda: reply_to(client, *command) == expected, f"{command} to give {expected}")


def is_error(reply, start):
    return isinstance(reply, ReplyError) and str(reply).startswith(start)


def warm_client(hearth, **options):
    """A client that has logged in, and whose link is ready to fill."""
    client = hearth.connect(**options)
    prove_cached(client, "GET", "warm")
    return client


@contextlib.contextmanager
def counted(hearth, counter, increase=1):
    """The block ends only once that INFO counter has gone up."""
    goal = hearth.info()[counter] + increase
    yield
    wait_until(lambda: hearth.info()[counter] >= goal, f"{counter} to reach {goal}")


def deliver(client, *command):
    """Sends a request, and waits until Hearth has run it or put it behind a fence."""
    def taken_in():
        info = client.server.info()
        return info["total_commands_processed"] + info["fence_waits"]

    before = taken_in()
    client.send(*command)
    wait_until(lambda: taken_in() > before, f"Hearth to take in {command}")


def prove_fresh(client, writer, key):
    """The key is cached, and a write made elsewhere still gets through."""
    value = (prove_cached(client, "GET", key) or b"") + b"+"
    writer.call("SET", key, value)
    wait_for_reply(client, value, "GET", key)
    assert prove_cached(client, "GET", key) == value


def cache_until_deadline(client, expire, *command):
    """
    Has `expire(milliseconds)` write something short-lived, and proves a hit on it, with longer
    lives on a slower machine. Returns just after the deadline.
    """
    for lifetime in 0.2, 0.8, 3.2, 12.8:
        started = time.monotonic()
        expire(int(lifetime * 1000))
        deadline = time.monotonic() + lifetime
        client.call(*command)
        hit = is_hit(client, *command) or is_hit(client, *command) or is_hit(client, *command)
        proved = hit and time.monotonic() < started + lifetime
        time.sleep(max(0, deadline + 0.002 - time.monotonic()))
        if proved:
            return
    raise AssertionError(f"no hit on {command}")
