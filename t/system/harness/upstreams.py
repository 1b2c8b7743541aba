"""What Hearth says of its upstream nodes, and what they show of Hearth."""

FEED, MONITOR = "hearth-feed", "hearth-monitor"


def upstream_row(hearth):
    """The only row of UPSTREAMS, with text as str."""
    row, = hearth.call("UPSTREAMS")
    words = [word.decode() if isinstance(word, bytes) else word for word in row]
    return dict(zip(words[::2], words[1::2]))


def connections_named(server, name):
    return [row for row in server.client_list() if row["name"] == name]


def has_only_a_monitor(redis):
    """No feed, and nothing else for Redis to announce writes to."""
    rows = redis.client_list()
    names = [row["name"] for row in rows if row["name"] in (FEED, MONITOR)]
    return names == [MONITOR] and not any(
        "t" in row["flags"] or int(row["sub"]) or int(row["psub"]) for row in rows)
