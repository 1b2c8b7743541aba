"""To one server, Sentinel or a cluster, a Hearth of many workers looks like a Hearth of one."""

from collections import namedtuple

import pytest

from harness import PATIENT, CommandCounts, prove_cached, wait_until
from harness.cluster import lasting_cluster
from harness.freshness import wait_for_reply
from harness.sentinel import Sentinels
from harness.upstreams import FEED, connections_named
from harness.workers import one_client_for_each

pytestmark = pytest.mark.workers

# `keys` has a key on each primary, and `watched` is whatever Hearth asks about the topology.
Upstream = namedtuple("Upstream", "directives keys watched")


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    with lasting_cluster(tmp_path_factory, replicas=False, notify_keyspace_events="KA") as cluster:
        yield cluster


@pytest.fixture(params=["standalone", "sentinel", "cluster"])
def upstream(request, start_redis):
    if request.param == "standalone":
        redis = request.getfixturevalue("redis")
        return Upstream({"upstream": redis}, {"key": redis}, [redis])
    if request.param == "sentinel":
        group = Sentinels(start_redis, notify_keyspace_events="KA")
        return Upstream(group.directives(), {"key": group.primary}, group.sentinels)
    cluster = request.getfixturevalue("cluster")
    return Upstream({"upstream": cluster.nodes, "upstream_mode": "cluster"},
                    {key: cluster.owner(key) for key in cluster.key_on_each()}, cluster.nodes)


def wait_for_heartbeats(node, count):
    counts = CommandCounts(node)
    wait_until(lambda: counts["ping"] >= count, f"{count} heartbeats")


def test_fill_through_one_worker_is_a_hit_on_all(start_hearth, upstream, invalidation):
    for key, node in upstream.keys.items():
        node.call("SET", key, "old")
    hearth = start_hearth(**upstream.directives, workers=4, invalidation=invalidation, **PATIENT)
    first, *others = clients = one_client_for_each(hearth)
    for key, node in upstream.keys.items():
        assert prove_cached(first, "GET", key) == b"old"
        counts = CommandCounts(node)
        assert [client.call("GET", key) for client in others] == [b"old"] * 3
        assert counts["get"] == 0
        assert len(connections_named(node, FEED)) == 1
        announced = hearth.info()["invalidations"]
        node.call("SET", key, "new")
        for client in clients:
            wait_for_reply(client, b"new", "GET", key)
        assert hearth.info()["invalidations"] == announced + 1


def test_strict_mode_on_every_worker(start_hearth, upstream):
    hearth = start_hearth(**upstream.directives, workers=3, consistency="strict", **PATIENT)
    clients = one_client_for_each(hearth)
    for key, node in upstream.keys.items():
        for value in range(12):
            prove_cached(clients[value % 3], "GET", key)
            node.call("SET", key, value)
            for client in clients:
                client.send("GET", key)
            assert [client.read() for client in clients] == [b"%d" % value] * 3


# What a watch last ran. Redis 6.2 names no subcommand.
WATCHING = {"cluster|slots", "sentinel|get-master-addr-by-name", "sentinel"}


def test_one_watch_on_the_topology(start_hearth, upstream):
    def connections():
        return sum(row["name"] == "hearth-feed" or row["cmd"] in WATCHING
                   for server in upstream.watched for row in server.client_list())

    def held_by(workers):
        hearth = start_hearth(**upstream.directives, workers=workers)
        wait_for_heartbeats(next(iter(upstream.keys.values())), 3)
        held = connections() - others
        hearth.stop()
        wait_until(lambda: connections() == others, "its connections to close")
        return held

    others = connections()
    assert 0 < held_by(6) <= held_by(1)


def test_heartbeats_do_not_multiply(start_redis, start_hearth, invalidation):
    nodes = [start_redis(notify_keyspace_events="KA") for _ in range(2)]
    for node, workers in zip(nodes, (1, 8)):
        start_hearth(node, workers=workers, invalidation=invalidation, max_staleness="200ms")
    one, eight = map(CommandCounts, nodes)
    wait_until(lambda: min(one["ping"], eight["ping"]) >= 15, "heartbeats")
    assert eight["ping"] <= 1.5 * one["ping"]
    assert eight.all().total() <= 1.5 * one.all().total()
