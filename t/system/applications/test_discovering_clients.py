"""
The Cluster and Sentinel clients of redis-py and ioredis, pointed at Hearth. Whatever the upstream,
they get hits, know only Hearth's address, and carry on after its primary is lost.
"""

import sys

import pytest

from harness import PATIENT, CommandCounts, free_port, wait_until
from harness.cluster import Cluster
from harness.sentinel import Sentinels

pytest_plugins = ["harness.applications"]

LIBRARIES = {"redis-py": [sys.executable, "discover_redis_py.py"],
             "ioredis": ["node", "discover-ioredis.js"]}
KINDS = ["cluster", "sentinel"]


class OverOneServer:
    """It has no replica, so a restart stands in for a failover."""

    def __init__(self, start_redis):
        self.doomed = start_redis()
        self.directives = {"upstream": self.doomed}
        self.keys = ["key"]

    def recover(self):
        self.doomed.start()


class OverSentinels:
    def __init__(self, start_redis):
        sentinels = Sentinels(start_redis)
        self.doomed, self.recover = sentinels.primary, sentinels.kill_primary
        self.directives = sentinels.directives()
        self.keys = ["key"]


class OverCluster:
    def __init__(self, start_redis):
        self.cluster = Cluster(start_redis)
        self.doomed = self.cluster.primaries[0]
        self.directives = {"upstream": self.cluster.nodes, "upstream_mode": "cluster"}
        self.keys = self.cluster.key_on_each()

    def recover(self):
        self.cluster.kill_primary(self.doomed)


@pytest.fixture
def present(start_hearth, start_program):
    """Returns a Hearth that takes both kinds of client, and each library's client of each kind."""
    def start(**directives):
        sentinel_port = free_port()
        hearth = start_hearth(present_as="cluster", sentinel_listen=f"127.0.0.1:{sentinel_port}",
                              **directives, **PATIENT)
        ports = {"cluster": hearth.port, "sentinel": sentinel_port}
        master = directives.get("sentinel_master", "mymaster")
        return hearth, {f"{library}-{kind}": start_program(*command, kind, ports[kind], master)
                        for library, command in LIBRARIES.items() for kind in KINDS}

    return start


def check_service(hearth, clients, keys, address):
    def is_hit(client, key, value):
        counts = CommandCounts(*(origin for origin in hearth.origins if origin.running))
        assert client.ask("get", key) == value
        return counts["get"] == 0

    for name, client in clients.items():
        for key in keys:
            assert client.ask("set", key, name) is True, name
            wait_until(lambda: is_hit(client, key, name), f"a hit for {name}")
        assert set(client.ask("addresses")) == {address}, name


@pytest.mark.parametrize("make_upstream", [OverOneServer, OverSentinels, OverCluster])
def test_clients_get_hits_before_and_after_a_failover(present, start_redis, make_upstream):
    upstream = make_upstream(start_redis)
    hearth, clients = present(**upstream.directives)
    check_service(hearth, clients, upstream.keys, hearth.address)

    upstream.doomed.kill()
    for client in clients.values():
        client.send("set", upstream.keys[0], "meanwhile")
    upstream.recover()
    for name, client in clients.items():
        client.read()  # it may fail, as it would directly
        wait_until(lambda: client.ask("set", upstream.keys[0], "after") is True, f"{name} to write")
    check_service(hearth, clients, upstream.keys, hearth.address)


def test_clients_go_to_the_announced_address(present, redis):
    port, announced = free_port(), f"127.0.0.1:{free_port()}"
    hearth, clients = present(upstream=redis, port=port, listen=[f"127.0.0.1:{port}", announced],
                              announce_address=announced)
    check_service(hearth, clients, ["key"], announced)
