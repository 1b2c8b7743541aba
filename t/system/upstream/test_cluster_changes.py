"""The promises hold while slots move and primaries fail."""

import contextlib
import signal

import pytest

from harness import PATIENT, CommandCounts, is_hit, prove_cached, redis_version, wait_until
from harness.certificates import Authority
from harness.cluster import HASTY, Cluster, lasting_cluster
from harness.conversation import requests
from harness.freshness import (BRIEF, counted, is_error, pass_the_bound, prove_fresh, reply_to,
                               wait_for_reply)
from harness.history import History
from harness.relay import FEEDS, LINKS, REPLIES, REQUESTS, relay_cluster


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    with lasting_cluster(tmp_path_factory, notify_keyspace_events="KA") as cluster:
        yield cluster


@pytest.fixture
def start(start_hearth, cluster):
    """Starts a Hearth on the cluster, emptied."""
    for primary in cluster.primaries:
        primary.call("FLUSHALL")
    return lambda **options: start_hearth(cluster.primaries[0], origins=cluster.nodes,
                                          upstream_mode="cluster", **options)


def test_moved_is_followed_in_order(start, cluster):
    hearth = start(**PATIENT)
    client = hearth.connect()
    client.call("SET", "moved", 0)
    cluster.move("moved")
    replies = client.pipeline([("INCR", "moved"), ("GET", "moved")] * 200)
    assert replies == [reply for n in range(1, 201) for reply in (n, b"%d" % n)]
    assert cluster.owner("moved").call("GET", "moved") == b"200"


def test_entries_go_when_their_slot_does(start, cluster, invalidation):
    client = start(invalidation=invalidation, **BRIEF).connect()
    keys = "{gone}value", "{gone}nil"
    client.call("SET", keys[0], "old")
    assert [prove_cached(client, "GET", key) for key in keys] == [b"old", None]
    cluster.move(keys[0])
    cluster.owner(keys[0]).call("MSET", keys[0], "new", keys[1], "new")
    pass_the_bound()
    assert [client.call("GET", key) for key in keys] == [b"new", b"new"]
    prove_fresh(client, cluster.owner(keys[0]), keys[0])


def test_nothing_is_cached_while_a_slot_moves(start, cluster, invalidation):
    client = start(invalidation=invalidation, **BRIEF).connect()
    keys = "{moving}stays", "{moving}goes", "{moving}nil"
    client.call("MSET", keys[0], "old", keys[1], "old")
    assert [prove_cached(client, "GET", key) for key in keys] == [b"old", b"old", None]
    move = cluster.begin_move(keys[0])
    move.migrate(keys[1])
    pass_the_bound()
    for value in b"1", b"2", b"3":
        for key in keys[1:]:
            assert move.target.control.pipeline([("ASKING",), ("SET", key, value)]) == ["OK"] * 2
            assert client.call("GET", key) == value
        assert not is_hit(client, "GET", keys[0])
    move.finish()
    for key in keys:
        prove_fresh(client, move.target, key)


def test_reply_fetched_through_ask_is_not_cached(start, cluster):
    """The heartbeat is too slow here to have revealed the move."""
    client = start(**PATIENT).connect()
    prove_cached(client, "GET", "{asked}warm")
    move = cluster.begin_move("{asked}key")
    for value in b"1", b"2", b"3":
        move.target.control.pipeline([("ASKING",), ("SET", "{asked}key", value)])
        assert client.call("GET", "{asked}key") == value
    replies = client.pipeline([("INCR", "{asked}key"), ("GET", "{asked}key")] * 2)
    assert replies == [4, b"4", 5, b"5"]
    assert client.pipeline([("MULTI",), ("INCR", "{asked}key"), ("EXEC",)])[-1] == [6]
    move.finish()


def test_a_user_who_may_not_follow_ask_is_told_at_once(start, cluster, cleanup):
    for node in cluster.nodes:
        node.call("ACL", "SETUSER", "app", "on", ">p", "~*", "+@all", "-asking")
        cleanup.callback(node.call, "ACL", "DELUSER", "app")
    client = start(**PATIENT).connect(user="app", password="p")
    client.call("SET", "unasked", 1)
    move = cluster.begin_move("unasked")
    move.migrate("unasked")
    try:
        for command in "GET", "INCR":
            assert "ASKING" in client.error(command, "unasked")
    finally:
        move.finish()
    assert client.call("GET", "unasked") == b"1"


@pytest.fixture
def newcomer(start_redis, start_hearth):
    """A client, and a node with no slots to which the key "moved" has gone."""
    cluster = Cluster(start_redis, replicas=False)
    node = cluster.add_node()
    client = start_hearth(cluster.nodes[0], upstream_mode="cluster").connect()
    client.call("MSET", "moved", 1, "{moved}stays", 1)
    cluster.begin_move("moved", node).migrate("moved")
    return client, node


def test_a_script_follows_its_key_to_a_node_with_no_slots(newcomer):
    client, node = newcomer
    for value in 2, 3:
        assert client.call("EVAL", "return redis.call('INCR', KEYS[1])", 1, "moved") == value
    assert client.call("GET", "moved") == b"3"


def test_commands_for_all_nodes_reach_one_that_only_a_redirect_has_named(newcomer):
    client, node = newcomer
    assert client.call("GET", "moved") == b"1"
    assert client.call("DBSIZE") == 2
    digest = client.call("SCRIPT", "LOAD", "return redis.call('INCR', KEYS[1])")
    assert node.call("SCRIPT", "EXISTS", digest) == [1]
    assert client.call("EVALSHA", digest, 1, "moved") == 2
    assert client.call("FLUSHALL") == "OK"
    assert node.call("DBSIZE") == 0


def test_tryagain_is_retried_and_not_overtaken(start, cluster):
    hearth = start(**PATIENT)
    client = hearth.connect()
    here, there = "{retried}here", "{retried}there"
    client.call("MSET", here, 1, there, 1)
    move = cluster.begin_move(here)
    move.migrate(there)
    with counted(hearth, "cluster_redirects"):
        for command in ("MGET", here, there), ("MSET", here, 2, there, 2), ("INCR", here):
            client.send(*command)
    move.migrate(here)
    assert [client.read() for _ in range(3)] == [[b"1", b"1"], "OK", 3]
    move.finish()


def test_a_retried_read_is_not_overtaken_by_a_read(start, cluster):
    hearth = start(**BRIEF)
    client = hearth.connect()
    here, there = "{reread}here", "{reread}there"
    client.call("MSET", here, 1, there, 1)
    prove_cached(client, "GET", here)
    move = cluster.begin_move(here)
    move.migrate(there)
    pass_the_bound()
    with counted(hearth, "cluster_redirects"):
        hearth.submit(client, ("MGET", here, there), ("GET", here))
    hearth.connect().call("INCR", here)
    move.finish()
    assert [client.read(), client.read()] == [[b"2", b"1"], b"2"]


def test_a_read_at_the_old_owner_is_not_overtaken_at_the_new(start, cluster):
    def slot_map():
        return [node[b"slots"] for node in hearth.admin(protocol=3).call("UPSTREAMS")]

    old = cluster.primaries[2]
    key = cluster.key_on(old, "passed")
    hearth = start(upstream_timeout="60s", no_cache_keys=key)
    client, writer = hearth.connect(), hearth.connect()
    client.call("SET", key, 1)
    before = slot_map()
    with contextlib.ExitStack() as stack:
        with hearth.frozen():
            cluster.move(key)
            stack.enter_context(old.frozen())
            client.send("GET", key)
        wait_until(lambda: slot_map() != before, "the new map")
        client.send("GET", key)
        assert writer.call("INCR", key) == 2
    assert [client.read(), client.read()] == [b"2", b"2"]


def test_retries_are_bounded(start, cluster):
    client = start(upstream_timeout="1s").connect()
    client.call("MSET", "{stuck}here", 1, "{stuck}there", 1)
    move = cluster.begin_move("{stuck}")
    move.migrate("{stuck}there")
    reply = reply_to(client, "MGET", "{stuck}here", "{stuck}there")
    move.finish()
    assert is_error(reply, ("TRYAGAIN", "ERR Hearth "))
    assert client.call("MGET", "{stuck}here", "{stuck}there") == [b"1", b"1"]


def test_a_watch_cannot_follow_its_slot(start, cluster, protocol):
    client = start().connect(protocol=protocol)
    key = f"watched{protocol}"
    client.call("WATCH", key)
    cluster.move(key)
    assert client.pipeline([("MULTI",), ("SET", key, 1), ("EXEC",)]) == ["OK", "QUEUED", None]
    assert client.call("GET", key) is None


def test_blocked_client_follows_its_slot(start, cluster):
    hearth = start()
    client = hearth.connect()
    client.send("BLPOP", "queue", 0)
    wait_until(lambda: cluster.owner("queue").info()["blocked_clients"] == 1)
    cluster.move("queue")
    hearth.connect().call("RPUSH", "queue", "item")
    assert client.read() == [b"queue", b"item"]


def test_silent_node_affects_only_its_own_slots(start, cluster, cleanup):
    hearth = start(**BRIEF)
    stalled, client = hearth.connect(), hearth.connect()
    keys = cluster.key_on_each()
    for key in keys:
        prove_cached(stalled, "GET", key)
    silent, *others = cluster.primaries
    hearth.origins = others
    silent.signal(signal.SIGSTOP)
    cleanup.callback(silent.signal, signal.SIGCONT)
    hearth.wait_for(feed_up=0)
    pass_the_bound()
    with counted(hearth, "bypass_lease"):
        stalled.send("GET", keys[0])
    for key in keys[1:]:
        prove_fresh(client, cluster.owner(key), key)
    silent.signal(signal.SIGCONT)
    assert stalled.read() is None


@pytest.mark.workers
def test_history_while_resharding(start, cluster, invalidation):
    hearth = start(invalidation=invalidation, workers=2, verify_hits=True, **BRIEF)
    with History(hearth, cluster.owner, seed=11, expiring=False) as history:
        for group in history.workload.groups[:5]:
            history.advance(3000)
            move = cluster.begin_move(group.tag)
            history.advance(500)
            move.finish()
        history.advance(3000)
        history.demand_hits()
    assert not history.troubles
    assert hearth.info()["cluster_redirects"] > 0


def test_history_through_two_hearths(start, cluster):
    """Each sees the other's writes as it would anyone's."""
    first, second = (start(verify_hits=True, **BRIEF) for _ in range(2))
    with (History(first, lambda key: second, seed=12) as one,
          History(second, lambda key: first, seed=13) as other):
        for _ in range(3):
            pass_the_bound()
            one.advance(3000)
            other.advance(3000)
        one.demand_hits()
        other.demand_hits()
    assert not one.troubles and not other.troubles


def test_planned_failover_loses_nothing(start, cluster):
    hearth = start(verify_hits=True, **BRIEF)
    with History(hearth, cluster.owner, seed=14) as history:
        history.advance(5000)
        primary = cluster.owner(history.workload.groups[0].tag)
        cluster.replicas[primary].call("CLUSTER", "FAILOVER")
        heir = cluster.wait_for_promotion(primary)
        pass_the_bound()
        history.advance(10_000)
        history.demand_hits()
    prove_fresh(hearth.connect(), heir, cluster.key_on(heir))
    wait_until(lambda: primary.info().get("master_link_status") == "up", "the old primary to sync")


def test_killed_primary_is_replaced(start_redis, start_hearth):
    cluster = Cluster(start_redis)
    seed = cluster.owner("{seed15-0}")
    hearth = start_hearth(seed, origins=cluster.nodes, upstream_mode="cluster",
                          max_staleness="200ms", verify_hits=True)
    client = hearth.connect()
    lost, kept = cluster.key_on(seed), cluster.key_on(cluster.other_primary("{seed15-0}"))
    assert [prove_cached(client, "GET", key) for key in (lost, kept)] == [None, None]
    with History(hearth, cluster.owner, seed=15) as history:
        history.advance(10_000)
        with history.writes_paused():
            cluster.wait_for_replica(seed)
            seed.kill()
        wait_until(lambda: is_error(reply_to(client, "GET", lost), "ERR Hearth "))
        assert client.call("SET", kept, "written") == "OK"
        heir = cluster.kill_primary(seed)
        heir.call("SET", lost, "new")
        wait_for_reply(client, b"new", "GET", lost)
        hearth.wait_for_feed()
        history.advance(20_000)
        history.demand_hits()
    prove_fresh(client, heir, lost)


def test_no_hits_from_a_primary_cut_off_from_the_majority(start_redis, start_hearth):
    cluster = Cluster(start_redis, replicas=False)
    survivor, *others = cluster.primaries
    client = start_hearth(survivor, upstream_mode="cluster", **BRIEF).connect()
    key = cluster.key_on(survivor)
    prove_cached(client, "GET", key)
    for node in others:
        node.kill()
    cluster.configure("cluster-node-timeout", HASTY)
    wait_until(lambda: is_error(reply_to(survivor.control, "GET", key), "CLUSTERDOWN"))
    pass_the_bound()
    assert is_error(reply_to(client, "GET", key), "CLUSTERDOWN")


def test_tls_and_acls(start_redis, start_hearth, tmp_path):
    authority = Authority(tmp_path)
    tls = {**authority.directives(authority.issue("redis")), "tls_auth_clients": False}
    users = ["hearth on >own ~* &* +@all", "app on >secret ~key* +@read +@write"]
    cluster = Cluster(start_redis, replicas=False, tls=tls, requirepass="root", user=users,
                      notify_keyspace_events="KA")
    port = cluster.nodes[0].directives["tls_port"]
    hearth = start_hearth(f"rediss://hearth:own@127.0.0.1:{port}", origins=cluster.nodes,
                          upstream_mode="cluster", upstream_tls_ca_cert_file=authority.certificate)
    assert is_error(reply_to(hearth.connect(), "GET", "key"), "NOAUTH")
    client = hearth.connect(user="app", password="secret")
    for key, forbidden in zip(cluster.key_on_each(), cluster.key_on_each("other")):
        prove_fresh(client, cluster.owner(key), key)
        prove_cached(hearth.connect(password="root"), "GET", forbidden)
        assert is_error(reply_to(client, "GET", forbidden), "NOPERM")
    counts = CommandCounts(*cluster.nodes)
    assert client.call("DEL", *cluster.key_on_each()) == 3 == counts["del"]


def test_a_redirected_read_does_not_pass_one_that_is_put_off(start_hearth, cluster, cleanup):
    here, there = "{ordered}here", "{ordered}there"
    relays = relay_cluster(cleanup, cluster)
    old = relays[cluster.owner(here)]
    client = start_hearth(old, upstream_mode="cluster", no_cache_keys="*", **PATIENT).connect()
    client.call("MSET", here, 1, there, 1)
    # With the feed held, only the redirects tell Hearth of the move.
    with old.hold(FEEDS, REPLIES):
        move = cluster.begin_move(here)
        move.migrate(there)
        with old.hold(LINKS, REPLIES, start=b"-") as redirects:
            with old.hold(LINKS, REQUESTS, start=b"STRLEN"):
                client.write(requests(f"MGET {here} {there}; STRLEN {there}"))
                redirects.wait_for(b"\r\n")
                move.finish()
                monitor = move.target.connect()
                monitor.call("MONITOR")
            redirects.wait_for(b"MOVED")
        assert [client.read(), client.read()] == [[b"1", b"1"], 1]
    assert "MGET" in next(line for line in iter(monitor.read, None) if there in line)


def test_a_shard_subscriber_is_closed_when_its_slot_moves(start, cluster):
    subscriber = start(**PATIENT).connect()
    reply = reply_to(subscriber, "SSUBSCRIBE", "channel")
    if redis_version() < (7, 0):
        assert is_error(reply, "ERR unknown command")
    else:
        assert reply == [b"ssubscribe", b"channel", 1]
        cluster.move("channel")
        assert subscriber.read_to_end() == b""


def test_a_tracking_client_is_not_served_untracked_by_a_new_node(start_redis, start_hearth):
    cluster = Cluster(start_redis, replicas=False)
    client = start_hearth(cluster.nodes[0], upstream_mode="cluster", **PATIENT).connect(protocol=3)
    client.call("CLIENT", "TRACKING", "on")
    cluster.begin_move("moved", cluster.add_node()).finish()
    assert client.error("GET", "moved").startswith("ERR Hearth cannot track keys")
    assert client.read_to_end() == b""
