"""A reload that changes the upstream splits no transaction, and closes nobody needlessly."""

import contextlib

import pytest

from harness import PATIENT, prove_cached, wait_until
from harness.cluster import Cluster, lasting_cluster
from harness.conversation import requests
from harness.freshness import prove_fresh
from harness.sentinel import Sentinels


@pytest.fixture(scope="module")
def lasting(tmp_path_factory):
    with lasting_cluster(tmp_path_factory, replicas=False) as cluster:
        yield cluster


@pytest.fixture
def cluster(lasting):
    for node in lasting.nodes:
        node.call("FLUSHALL")
    return lasting


def point_at(hearth, servers, **changes):
    hearth.write_config(upstream=[server.address for server in servers], **changes)
    assert hearth.call("RELOAD") == "OK"


class Bystanders:
    """A subscriber and a blocked client, both with state on `server`."""

    def __init__(self, hearth, server, queue):
        self.server, self.queue = server, queue
        self.subscriber, self.blocked = hearth.connect(), hearth.connect()
        self.subscriber.call("SUBSCRIBE", "news")
        self._block()

    def _block(self):
        self.blocked.send("BLPOP", self.queue, 0)
        self.server.wait_for(blocked_clients=1)

    def assert_undisturbed(self):
        self.server.call("PUBLISH", "news", "hello")
        assert self.subscriber.read() == [b"message", b"news", b"hello"]
        self.server.call("RPUSH", self.queue, "job")
        assert self.blocked.read() == [self.queue.encode(), b"job"]
        self._block()


@pytest.mark.parametrize("queued", [0, 1, 2])
def test_a_transaction_runs_whole_when_a_cluster_becomes_one_server(start_hearth, cluster, redis,
                                                                    queued):
    hearth = start_hearth(cluster.nodes[0], upstream_mode="cluster", **PATIENT)
    client = hearth.connect()
    client.pipeline([("MULTI",), *[("INCR", "n")] * queued])
    point_at(hearth, [redis], upstream_mode="standalone")
    replies = client.pipeline([*[("INCR", "n")] * (2 - queued), ("EXEC",)])
    assert replies == [*["QUEUED"] * (2 - queued), [1, 2]]
    assert (cluster.owner("n").call("GET", "n"), redis.call("GET", "n")) == (None, b"2")
    assert client.call("INCR", "n") == 3


@pytest.mark.parametrize("queued", [0, 1, 2])
def test_a_transaction_does_not_run_when_one_server_becomes_a_cluster(start_hearth, cluster, redis,
                                                                      queued):
    hearth = start_hearth(redis, **PATIENT)
    client = hearth.connect()
    client.pipeline([("MULTI",), *[("INCR", "n")] * queued])
    point_at(hearth, cluster.nodes[:1], upstream_mode="cluster")
    with contextlib.suppress(ConnectionError):
        client.write(requests("INCR n;" * (2 - queued) + "EXEC; QUIT"))
    assert b"*" not in [line[:1] for line in client.read_to_end().splitlines()]
    assert hearth.connect().call("GET", "n") is None
    assert (cluster.owner("n").call("GET", "n"), redis.call("GET", "n")) == (None, None)


SAME_UPSTREAM = pytest.mark.parametrize("before, after", [
    ([0], [0, 1]), ([0, 1], [1, 0]), ([0], [2])], ids=["added", "reordered", "replaced"])


@SAME_UPSTREAM
def test_other_seeds_of_the_same_cluster_close_nobody(start_hearth, cluster, before, after):
    def slot_map():
        return sorted(str(node[b"slots"]) for node in hearth.admin(protocol=3).call("UPSTREAMS"))

    nodes = cluster.nodes
    hearth = start_hearth([nodes[n] for n in before], origins=nodes, upstream_mode="cluster")
    bystanders = Bystanders(hearth, nodes[0], cluster.key_on(nodes[0], "queue"))
    old_map = slot_map()
    point_at(hearth, [nodes[n] for n in after])
    bystanders.assert_undisturbed()
    cluster.move(cluster.key_on(nodes[2], "moved"))
    wait_until(lambda: slot_map() != old_map, "a map read since the reload")
    bystanders.assert_undisturbed()
    prove_fresh(hearth.connect(), cluster.owner("key"), "key")


def is_asked_by_hearth(sentinel):
    return any(not row["name"].startswith("sentinel-") and row["cmd"].startswith("sentinel")
               for row in sentinel.client_list())


@SAME_UPSTREAM
def test_other_sentinels_of_the_same_primary_close_nobody(start_redis, start_hearth, before, after):
    group = Sentinels(start_redis)
    hearth = start_hearth(**{**group.directives(),
                             "upstream": [group.sentinels[n] for n in before]})
    bystanders = Bystanders(hearth, group.primary, "queue")
    point_at(hearth, [group.sentinels[n] for n in after])
    bystanders.assert_undisturbed()
    wait_until(lambda: any(is_asked_by_hearth(group.sentinels[n]) for n in after), "a question")
    prove_fresh(hearth.connect(), group.primary, "key")
    bystanders.assert_undisturbed()


def test_seeds_of_another_cluster_take_effect_at_once(start_redis, start_hearth, cluster):
    other = Cluster(start_redis, replicas=False)
    cluster.owner("key").call("SET", "key", "old")
    other.owner("key").call("SET", "key", "new")
    hearth = start_hearth(cluster.nodes[0], origins=cluster.nodes, upstream_mode="cluster",
                          **PATIENT)
    client, subscriber = hearth.connect(), hearth.connect()
    subscriber.call("SUBSCRIBE", "news")
    assert prove_cached(client, "GET", "key") == b"old"
    point_at(hearth, other.nodes[:1])
    assert client.pipeline([("GET", "key"), ("INCR", "n")]) == [b"new", 1]
    assert (cluster.owner("n").call("GET", "n"), other.owner("n").call("GET", "n")) == (None, b"1")
    assert subscriber.read_to_end() == b""


def test_sentinels_of_another_primary_take_effect_at_once(start_redis, start_hearth):
    old, new = start_redis(), start_redis()
    first, second = (
        start_redis(flags=["--sentinel"], sentinel=f"monitor main 127.0.0.1 {server.port} 2")
        for server in (old, new))
    new.call("SET", "key", "new")
    hearth = start_hearth(first, origins=[old], upstream_mode="sentinel", sentinel_master="main",
                          **PATIENT)
    client = hearth.connect()
    assert prove_cached(client, "GET", "key") is None
    point_at(hearth, [second])
    assert client.pipeline([("GET", "key"), ("INCR", "n")]) == [b"new", 1]
    assert (old.call("GET", "n"), new.call("GET", "n")) == (None, b"1")
