"""Reaching each worker of a Hearth, which deals connections to them in turn."""

from .freshness import warm_client


def one_client_for_each(hearth):
    """Each has sent a read of its own upstream, so its link is ready to fill."""
    clients = []
    for number in range(hearth.info()["workers"]):
        clients.append(warm_client(hearth))
        clients[-1].call("GET", f"warm{number}")
    return clients
