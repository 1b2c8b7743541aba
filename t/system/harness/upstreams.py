"""What Hearth says of its upstream nodes, and what they show of Hearth."""

from .process import run
from .servers import HEARTH

FEED, MONITOR = "hearth-feed", "hearth-monitor"


def check(upstream, status=0, **directives):
    """The report of --check-upstream. With status=None it may pass or fail."""
    flags = [word for name, value in directives.items()
             for word in ("--" + name.replace("_", "-"), value)]
    result = run([HEARTH, "--check-upstream", "--upstream", upstream, *flags], check=False)
    assert result.returncode in ((0, 1) if status is None else (status,)), (
        result.stdout + result.stderr)
    assert "Sanitizer" not in result.stderr
    return result.stdout + result.stderr


def upstream_row(hearth):
    """The only row of UPSTREAMS, with text as str."""
    row, = hearth.call("UPSTREAMS")
    words = [word.decode() if isinstance(word, bytes) else word for word in row]
    return dict(zip(words[::2], words[1::2]))


def has_vector_sets(redis):
    """They send no notifications, so `auto` passes over keyspace mode on such a server."""
    return redis.call("COMMAND", "INFO", "vadd") != [None]


def auto_mode_with_notifications(redis):
    return "broadcast" if has_vector_sets(redis) else "keyspace"


def way_to_keyspace_mode(redis):
    """The `invalidation` that gives it: auto, wherever that will."""
    return "keyspace" if has_vector_sets(redis) else "auto"


def connections_named(server, name):
    return [row for row in server.client_list() if row["name"] == name]


def has_only_a_monitor(redis):
    """No feed, and nothing else for Redis to announce writes to."""
    rows = redis.client_list()
    names = [row["name"] for row in rows if row["name"] in (FEED, MONITOR)]
    return names == [MONITOR] and not any(
        "t" in row["flags"] or int(row["sub"]) or int(row["psub"]) for row in rows)
