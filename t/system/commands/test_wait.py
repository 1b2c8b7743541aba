"""
WAIT gives a true count, and costs nobody hits. From Redis 7.2 on it covers only the writes of its
own connection, so Hearth goes another way there; a relay makes an older server claim to be 7.4.
"""

import pytest

from harness import PATIENT, CommandCounts, is_hit, prove_cached
from harness.cluster import lasting_cluster
from harness.conversation import commands, requests
from harness.freshness import wait_for_reply
from harness.relay import Relay, as_redis_7_4, relay_cluster

LOCK = "EVAL \"return redis.call('INCR', KEYS[1])\" 1 {key}"
WRITES = pytest.mark.parametrize("write", [LOCK, "MULTI; INCR {key}; EXEC", "INCR {key}"],
                                 ids=["script", "transaction", "plain"])
KEYS = [f"warm{number}" for number in range(20)]


@pytest.fixture(params=[bytes, as_redis_7_4], ids=["own-version", "as-7.4"])
def rewrite(request):
    return request.param


@pytest.fixture
def primary(start_redis):
    return start_redis(repl_diskless_sync=False, hz=100, notify_keyspace_events="KA")


@pytest.fixture
def replica(start_redis, primary):
    replica = start_redis(replicaof=f"127.0.0.1 {primary.port}")
    replica.wait_for(master_link_status="up")
    assert primary.control.pipeline(commands("SET synced 1; WAIT 1 0"))[1] == 1
    return replica


@pytest.fixture
def start(start_hearth, cleanup, primary, replica, rewrite):
    relay = cleanup.enter_context(Relay(primary.port, rewrite=rewrite))
    return lambda **options: start_hearth(relay, origins=[primary], **PATIENT,
                                          maxmemory_policy="allkeys-lru", **options)


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    with lasting_cluster(tmp_path_factory) as cluster:
        yield cluster


@pytest.fixture
def clustered(start_hearth, cleanup, cluster, rewrite):
    for node in cluster.primaries:
        assert node.control.pipeline(commands("FLUSHALL; WAIT 1 0"))[1] == 1
    seed = relay_cluster(cleanup, cluster, rewrite)[cluster.nodes[0]]
    return start_hearth(seed, origins=cluster.primaries, upstream_mode="cluster", **PATIENT)


def misses(client, primary):
    counts = CommandCounts(primary)
    assert client.pipeline([("GET", key) for key in KEYS]) == [None] * len(KEYS)
    return counts["get"]


def lock_all_at_once(hearth, write):
    clients = {f"lock{number}": hearth.connect() for number in range(24)}
    for _ in range(3):
        for key, client in clients.items():
            client.write(requests(write.format(key=key) + "; WAIT 1 15000"))
        counts = [[client.read() for _ in commands(write + "; WAIT")][-1]
                  for client in clients.values()]
        assert counts == [1] * len(clients)
    return list(clients)


def test_wait_covers_the_client_s_earlier_writes(start_redis, start_hearth):
    primary = start_redis(repl_diskless_sync=False, hz=100)
    replica = start_redis(replicaof=f"127.0.0.1 {primary.port}")
    replica.wait_for(master_link_status="up")
    hearth = start_hearth(primary)
    for script in ("INCR n", "MULTI; INCR n; EXEC", "INCR n; SELECT 1; GET n", "BLPOP q 0",
                   "INCR n; MULTI; GET n; EXEC", "MULTI; INCR n; EXEC; DEL nothing"):
        client = hearth.connect()
        primary.call("RPUSH", "q", "job")
        assert primary.call("WAIT", 1, 0) == 1
        with replica.frozen():
            client.pipeline(commands(script))
            assert client.call("WAIT", 1, 20) == 0, script
            client.send("WAIT", 1, 0)
            primary.wait_for(blocked_clients=1)
            assert hearth.connect().call("SET", "other", "not delayed") == "OK"
        assert client.read() == 1
        assert replica.call("GET", "n") == primary.call("GET", "n")


def test_waitaof_is_answered_as_the_upstream_would(start_redis, start_hearth):
    redis = start_redis(appendonly=True, appendfsync="always")
    script = commands("SET k v; WAITAOF 1 0 0")
    assert start_hearth(redis).connect().pipeline(script) == redis.connect().pipeline(script)


def test_wait_costs_other_clients_no_hits(start, primary, replica, invalidation):
    hearth = start(invalidation=invalidation)
    reader, locker = hearth.connect(), hearth.connect()
    for key in KEYS:
        prove_cached(reader, "GET", key)
    for _ in range(3):
        assert locker.pipeline(commands(LOCK.format(key="lock") + "; WAIT 1 15000"))[1] == 1
        assert misses(reader, primary) == 0
    with replica.frozen():
        locker.call("INCR", "lock")
        locker.send("WAIT", 1, 0)
        primary.wait_for(blocked_clients=1)
        assert reader.call("INCR", "n") == 1
        assert misses(reader, primary) == 0
    assert locker.read() == 1
    assert is_hit(reader, "GET", KEYS[0])
    primary.call("SET", KEYS[0], "new")
    wait_for_reply(reader, b"new", "GET", KEYS[0])


def test_a_client_has_hits_after_its_wait(start, invalidation):
    locker = start(invalidation=invalidation).connect()
    for value in 1, 2:
        assert locker.pipeline(commands(LOCK.format(key="lock") + "; WAIT 1 15000")) == [value, 1]
        assert prove_cached(locker, "GET", "lock") == b"%d" % value


@WRITES
def test_the_count_is_true(start, replica, invalidation, write):
    client = start(invalidation=invalidation).connect()
    for value in b"1", b"2":
        with replica.frozen():
            assert client.pipeline(commands(write.format(key="n") + "; WAIT 1 20"))[-1] == 0
            assert client.call("WAIT", 1, 20) == 0
        assert client.call("WAIT", 1, 0) == 1
        assert replica.call("GET", "n") == value
    assert client.call("WAIT", 2, 20) == 1


@WRITES
def test_many_clients_wait_at_once(start, replica, workers, write):
    keys = lock_all_at_once(start(workers=workers), write)
    assert replica.call("MGET", *keys) == [b"3"] * len(keys)


@WRITES
def test_many_clients_wait_at_once_over_a_cluster(clustered, cluster, write):
    for key in lock_all_at_once(clustered, write):
        replica = cluster.replicas[cluster.owner(key)]
        assert replica.control.pipeline([("READONLY",), ("GET", key)])[1] == b"3"


@WRITES
def test_the_count_is_true_over_a_cluster(clustered, cluster, write):
    client = clustered.connect()
    keys = cluster.key_on_each()
    script = "; ".join(write.format(key=key) for key in keys)
    with cluster.replicas[cluster.owner(keys[0])].frozen():
        assert client.pipeline(commands(f"{script}; WAIT 1 20"))[-1] == 0
    assert client.call("WAIT", 1, 0) == 1
    assert prove_cached(client, "GET", keys[0]) == b"1"


def test_a_miss_during_a_wait_costs_no_hits_and_leaves_nothing_stale(start, primary, replica):
    hearth = start(invalidation="tracking")
    reader, locker = hearth.connect(), hearth.connect()
    prove_cached(reader, "GET", "warm")
    with replica.frozen():
        locker.call("INCR", "lock")
        locker.send("WAIT", 1, 0)
        primary.wait_for(blocked_clients=1)
        assert [reader.call("GET", "cold"), reader.call("MGET", "colder")] == [None, [None]]
        assert is_hit(reader, "GET", "warm")
    assert locker.read() == 1
    primary.call("MSET", "cold", "new", "colder", "new")
    wait_for_reply(reader, b"new", "GET", "cold")
    wait_for_reply(reader, [b"new"], "MGET", "colder")


@pytest.mark.parametrize("rewrite", [as_redis_7_4], ids=["as-7.4"])
def test_a_write_that_changes_nothing_does_not_hide_one_on_another_link(start, primary, replica):
    client = start().connect()
    with replica.frozen():
        client.call("INCR", "n")
        for command in commands("MULTI; DEL nothing; EXEC"):
            client.call(*command)
        assert client.call("WAIT", 1, 20) == 0
        # An older server's count is right on either link, so only this tells that both were asked.
        assert [row["cmd"] for row in primary.client_list()].count("wait") == 2
