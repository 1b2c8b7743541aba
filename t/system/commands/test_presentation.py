"""What present-as cluster and the Sentinel port say, word by word. t/clients has real clients."""

import pytest

from harness import free_port, prove_cached, wait_until
from harness.cluster import Cluster, slot_of
from harness.conversation import assert_same_conversation, commands, requests
from harness.freshness import is_error


def test_without_the_directives_nothing_changes(hearth, redis):
    assert_same_conversation(hearth, redis, "CLUSTER SLOTS; READONLY; ASKING; INFO cluster; ROLE")


def test_a_cluster_of_one_node(start_hearth, redis, protocol):
    hearth = start_hearth(redis, present_as="cluster")
    client = hearth.connect(protocol=protocol)
    node = client.call("CLUSTER", "MYID")
    (first, last, (host, port, named, _)), = client.call("CLUSTER", "SLOTS")
    assert (first, last, host, port, named) == (0, 16383, b"127.0.0.1", hearth.port, node)
    assert client.call("CLUSTER", "NODES").startswith(node + f" {hearth.address}@".encode())
    assert str(hearth.port) in repr(client.call("CLUSTER", "SHARDS"))
    assert b"cluster_state:ok" in client.call("CLUSTER", "INFO")
    assert client.call("CLUSTER", "KEYSLOT", "k") == slot_of("k")
    assert client.error("CLUSTER", "FORGET", node).startswith("ERR Hearth")
    assert client.info()["cluster_enabled"] == 1
    assert b"$7\r\ncluster" in client.raw("HELLO")
    assert client.pipeline(commands("READONLY; ASKING; READWRITE")) == ["OK"] * 3
    prove_cached(client, "GET", "k")


def test_the_cluster_s_map_needs_a_login(start_hearth, start_redis):
    hearth = start_hearth(start_redis(requirepass="pw"), feed=False, present_as="cluster")
    assert hearth.connect().error("CLUSTER", "SLOTS").startswith("NOAUTH")


@pytest.mark.parametrize("in_front_of", ["primary", "replica"])
def test_no_upstream_s_address_is_told(start_hearth, start_redis, redis, in_front_of):
    replica = start_redis(replicaof=f"127.0.0.1 {redis.port}")
    wait_until(lambda: redis.call("ROLE")[2], "the replica to connect")
    hearth = start_hearth(redis if in_front_of == "primary" else replica, feed=False,
                          present_as="cluster", announce_address="cache.example:7000")
    client = hearth.connect()
    role, info = client.call("ROLE"), client.info("server", "replication")
    assert role[2:3] == [[]] if in_front_of == "primary" else role[1:3] == [b"cache.example", 7000]
    assert (info["tcp_port"], info.get("master_port", 7000)) == (7000, 7000)
    assert "slave0" not in info and "127.0.0.1" not in repr(info)
    assert client.call("CLUSTER", "SLOTS")[0][2][:2] == [b"cache.example", 7000]


def test_nor_behind_a_refused_multi(start_hearth, redis):
    redis.call("ACL", "SETUSER", "app", "on", ">pw", "~*", "+@all", "-multi")
    hearth = start_hearth(redis, present_as="cluster")
    replies = hearth.connect(user="app", password="pw").pipeline(commands("MULTI; INFO; EXEC"))
    assert b"tcp_port:%d" % hearth.port in replies[1]


def test_nor_when_a_slot_stays_half_moved(start_hearth, start_redis):
    cluster = Cluster(start_redis, replicas=False)
    hearth = start_hearth(cluster.primaries, upstream_mode="cluster", present_as="cluster",
                          upstream_timeout="300ms")
    client = hearth.connect()
    client.call("SET", "{k}here", "v")
    target = cluster.other_primary("k")
    cluster.begin_move("k", target)
    client.write(requests("MULTI; INCR {k}gone; GET {k}here; EXEC"))
    error = str(client.read())
    assert "redirected for longer" in error and str(target.port) not in error


def test_nor_in_the_list_of_clients(start_hearth, redis):
    client = start_hearth(redis, present_as="cluster").connect()
    listed = client.call("CLIENT", "LIST")
    assert f"id={client.call('CLIENT', 'ID')} ".encode() in listed
    assert f"{redis.address} ".encode() not in listed


@pytest.mark.parametrize("mode", ["standalone", "cluster"])
def test_nor_in_an_outage(start_hearth, start_redis, mode):
    gone = start_redis()
    gone.kill()
    hearth = start_hearth(gone, feed=False, upstream_mode=mode, present_as="cluster",
                          upstream_outage="error", upstream_timeout="500ms")
    error = hearth.connect().error("GET", "k")
    assert error.startswith("ERR Hearth") and str(gone.port) not in error


@pytest.mark.parametrize("way", ["whole", "stepwise", "stepwise over a cluster"])
def test_nor_in_a_transaction(start_hearth, start_redis, way):
    if "cluster" in way:
        hearth = start_hearth(Cluster(start_redis, replicas=False).primaries,
                              upstream_mode="cluster", present_as="cluster")
    else:
        hearth = start_hearth(start_redis(), present_as="cluster")
    client = hearth.connect()
    if way != "whole":
        client.call("MULTI")
    script = commands("MULTI; INCR n; INFO server; ECHO tcp_port:1; EXEC")[way != "whole":]
    count, info, text = client.pipeline(script)[-1]
    assert (count, text) == (1, b"tcp_port:1")
    assert f"tcp_port:{hearth.port}\r".encode() in info and b"_mode:cluster" in info


@pytest.fixture
def start_sentinel(start_hearth, redis):
    def start(**directives):
        port = free_port()
        hearth = start_hearth(redis, sentinel_listen=f"127.0.0.1:{port}", **directives)
        return hearth, hearth.connect(address=port)

    return start


def test_the_sentinel_names_hearth_under_its_one_name(start_sentinel):
    hearth, sentinel = start_sentinel(sentinel_master="cache")
    address = [b"127.0.0.1", str(hearth.port).encode()]
    assert sentinel.call("SENTINEL", "get-master-addr-by-name", "cache") == address
    assert sentinel.call("SENTINEL", "masters")[0][1:6:2] == [b"cache", *address]
    assert sentinel.call("SENTINEL", "replicas", "cache") == []
    assert sentinel.call("ROLE") == [b"sentinel", [b"cache"]]
    assert sentinel.raw("SENTINEL", "get-master-addr-by-name", "other") == b"*-1\r\n"
    assert sentinel.error("SENTINEL", "master", "other") == "ERR No such master with that name"


def test_the_sentinel_port_is_no_admin_port(start_sentinel):
    _, sentinel = start_sentinel(admin_password="secret")
    assert sentinel.pipeline(commands("AUTH guess; AUTH secret")) == ["OK"] * 2
    assert all(is_error(reply, "ERR unknown command") for reply in sentinel.pipeline(
        commands("PURGE; CONFIG GET *; GET k; SENTINEL failover mymaster")))


def test_its_subscriptions_are_few(start_sentinel):
    sentinel = start_sentinel()[1]
    assert sentinel.error("UNSUBSCRIBE", *range(1000)).endswith("no more subscriptions")
    assert sentinel.read_to_end() == b""


def test_its_subscriptions_are_counted_as_redis_counts_them(start_sentinel, redis, protocol):
    def converse(client):
        client.call("HELLO", protocol)
        for command in commands("SUBSCRIBE a b a; PSUBSCRIBE *; PING; UNSUBSCRIBE b; PUNSUBSCRIBE;"
                                "UNSUBSCRIBE; UNSUBSCRIBE; PING; QUIT"):
            client.send(*command)
        return client.read_to_end()

    assert converse(start_sentinel()[1]) == converse(redis.connect())
