"""To a plain client, a cluster behind Hearth is one big standalone Redis."""

import pytest

from harness import PATIENT, CommandCounts, prove_cached, redis_version, wait_until
from harness.cluster import lasting_cluster
from harness.conversation import commands, requests
from harness.freshness import is_error, prove_fresh, reply_to
from harness.relay import LINKS, REQUESTS, relay_cluster

KEYS = [f"key{number}" for number in range(60)]


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    with lasting_cluster(tmp_path_factory, replicas=False) as cluster:
        yield cluster


@pytest.fixture
def hearth(start_hearth, cluster):
    for node in cluster.nodes:
        node.call("FLUSHALL")
    return start_hearth(cluster.nodes[1], origins=cluster.nodes, upstream_mode="cluster", **PATIENT)


def store(client, keys):
    assert client.pipeline([("SET", key, key) for key in keys]) == ["OK"] * len(keys)


def test_says_that_it_is_standalone(client):
    hello = client.call("HELLO", 3)
    assert (hello[b"mode"], hello[b"role"]) == (b"standalone", b"master")
    info = client.info()
    assert info.get("redis_mode", info.get("server_mode")) == "standalone"
    assert info["cluster_enabled"] == 0
    assert client.call("SELECT", 0) == "OK"
    assert is_error(reply_to(client, "SELECT", 1), "ERR")


def test_keys_go_straight_to_their_owners(hearth, client, cluster):
    keys = KEYS + ["{tag}a", "b{tag}", "{}tag", "a{}{tag}", "a{{tag}}", "{tag", "a{tag}{other}", ""]
    store(client, keys)
    assert client.pipeline([("GET", key) for key in keys]) == [key.encode() for key in keys]
    assert all(cluster.owner(key).call("GET", key) == key.encode() for key in keys)
    assert hearth.info()["cluster_redirects"] == 0


def test_reads_are_cached_on_every_primary(client, cluster):
    for key in cluster.key_on_each():
        prove_fresh(client, cluster.owner(key), key)


def test_any_seed_will_do(start_hearth, start_redis, cluster):
    dead = start_redis()
    dead.kill()
    hearth = start_hearth([dead, cluster.nodes[2]], origins=cluster.nodes, upstream_mode="cluster")
    key = cluster.key_on(cluster.nodes[0])
    prove_fresh(hearth.connect(), cluster.nodes[0], key)


def test_upstreams_shows_each_primary(hearth, cluster):
    shown = str(hearth.call("UPSTREAMS"))
    for node in cluster.primaries:
        slots = cluster.slots_of(node)
        assert node.address in shown and f"{slots[0]}-{slots[-1]}" in shown
    assert shown.count("lease") >= 3 and shown.count("tracking") >= 3


def test_commands_split_across_slots(hearth, start_redis, protocol):
    client, twin = hearth.connect(protocol), start_redis().connect(protocol)
    some = KEYS[::3] + ["missing", KEYS[0]]
    for command in [
        ("MSET", *(word for key in KEYS for word in (key, key.upper())), KEYS[0], "last"),
        ("RPUSH", "list", "item"), ("MGET", *some, "list"), ("MGET", *some), ("MGET", *some),
        ("EXISTS", *some), ("TOUCH", *some), ("DEL", *some), ("MGET", *KEYS), ("UNLINK", *KEYS),
        ("EXISTS", *KEYS), ("MGET",), ("DBSIZE",),
    ]:
        assert client.raw(*command) == twin.raw(*command), command
    assert is_error(reply_to(client, "MSET", "a", "1", "b"), "ERR wrong number of arguments")


def test_mget_across_nodes_is_cached(client):
    store(client, KEYS)
    assert prove_cached(client, "MGET", *KEYS) == [key.encode() for key in KEYS]


def test_pipeline_keeps_its_order_across_nodes(client, cluster):
    keys = cluster.key_on_each()
    commands, expected = [], []
    for number in range(1, 101):
        commands += [*(("INCR", key) for key in keys), ("MGET", *keys), ("GET", keys[number % 3])]
        expected += [number] * 3 + [[b"%d" % number] * 3, b"%d" % number]
    assert client.pipeline(commands) == expected


def test_other_commands_across_slots_are_refused(client):
    store(client, ["a", "b"])
    for command in [("RENAME", "a", "b"), ("SUNION", "a", "b"), ("MSETNX", "a", 1, "b", 2),
                    ("EVAL", "return 1", 2, "a", "b"), ("BLPOP", "a", "b", 1), ("WATCH", "a", "b")]:
        assert is_error(reply_to(client, *command), "CROSSSLOT"), command
    assert client.call("MGET", "a", "b") == [b"a", b"b"]


def test_transaction_within_a_slot(client, cluster):
    for key in cluster.key_on_each():
        assert prove_cached(client, "GET", key) is None
        replies = client.pipeline([("MULTI",), ("PING",), ("INCR", key), ("INCR", f"{{{key}}}2"),
                                   ("GET", key), ("EXEC",), ("GET", key)])
        assert replies == ["OK", *["QUEUED"] * 4, ["PONG", 1, 1, b"1"], b"1"]


def test_transaction_across_slots_writes_nothing(client, cluster):
    keys = cluster.key_on_each()
    replies = client.pipeline([("MULTI",), *(("INCR", key) for key in keys), ("EXEC",)])
    assert any(is_error(reply, "CROSSSLOT") for reply in replies)
    assert is_error(replies[-1], ("CROSSSLOT", "EXECABORT"))
    assert client.call("DBSIZE") == 0


@pytest.mark.parametrize("bad", ["EXEC x", "DISCARD x", "MULTI x", "WATCH"])
def test_wrong_arity_leaves_a_transaction_as_redis_does(client, start_redis, bad):
    script = commands(f"WATCH key; MULTI; SET key 1; {bad}; GET key; EXEC; GET key")
    twin = start_redis().connect()
    assert [client.raw(*each) for each in script] == [twin.raw(*each) for each in script]


def test_watch(client, cluster):
    for key in cluster.key_on_each():
        client.call("WATCH", key)
        cluster.owner(key).call("SET", key, 5)
        assert client.pipeline([("MULTI",), ("INCR", key), ("EXEC",)])[-1] is None
        replies = client.pipeline([("WATCH", key), ("GET", key), ("MULTI",), ("INCR", key),
                                   ("EXEC",)])
        assert replies == ["OK", b"5", "OK", "QUEUED", [6]]


def test_reads_on_other_nodes_while_watching(client, cluster):
    watched, *others = cluster.key_on_each()
    store(client, others)
    client.call("WATCH", watched)
    assert [client.call("GET", key) for key in others] == [key.encode() for key in others]
    cluster.owner(watched).call("SET", watched, 1)
    assert client.pipeline([("MULTI",), ("INCR", watched), ("EXEC",)])[-1] is None


def test_blocking_commands(hearth, client, cluster):
    pusher = hearth.connect()
    for key in cluster.key_on_each():
        client.send("BLPOP", f"{{{key}}}other", key, 0)
        wait_until(lambda: cluster.owner(key).info()["blocked_clients"] == 1)
        pusher.call("RPUSH", key, "item")
        assert client.read() == [key.encode(), b"item"]


def test_scripts_reach_every_primary(client, cluster):
    digest = client.call("SCRIPT", "LOAD", "return redis.call('INCR', KEYS[1])")
    assert [client.call("EVALSHA", digest, 1, key) for key in cluster.key_on_each()] == [1, 1, 1]
    assert client.call("SCRIPT", "EXISTS", digest, "0" * 40) == [1, 0]
    cluster.nodes[2].call("SCRIPT", "FLUSH")
    assert client.call("SCRIPT", "EXISTS", digest) == [0]
    assert client.call("SCRIPT", "FLUSH") == "OK"
    assert all(node.call("SCRIPT", "EXISTS", digest) == [0] for node in cluster.nodes)


@pytest.mark.skipif(redis_version() < (7, 0), reason="functions came with Redis 7.0")
def test_functions_reach_every_primary(client, cluster):
    library = "#!lua name=library\nredis.register_function('name', function(k) return k[1] end)"
    assert client.call("FUNCTION", "LOAD", library) == b"library"
    for key in cluster.key_on_each():
        assert client.call("FCALL", "name", 1, key) == key.encode()
    assert client.call("FUNCTION", "DELETE", "library") == "OK"
    assert all(node.call("FUNCTION", "LIST") == [] for node in cluster.nodes)


@pytest.mark.parametrize("flush", ["FLUSHALL", "FLUSHDB"])
def test_whole_keyspace_commands(client, cluster, flush):
    store(client, KEYS)
    assert client.call("DBSIZE") == len(KEYS)
    assert sorted(client.call("KEYS", "key?")) == [key.encode() for key in KEYS[:10]]
    prove_cached(client, "MGET", *KEYS)
    assert client.call(flush) == "OK"
    assert client.call("MGET", *KEYS) == [None] * len(KEYS)
    assert [node.call("DBSIZE") for node in cluster.nodes] == [0, 0, 0]


def test_scan_has_one_cursor(hearth, client):
    store(client, KEYS + ["unwanted"])
    clients = [client, hearth.connect(protocol=3)]
    found, cursor = set(), 0
    for step in range(1000):
        cursor, keys = clients[step % 2].call("SCAN", cursor, "MATCH", "key*", "COUNT", 5)
        found.update(keys)
        assert 0 <= int(cursor) < 2 ** 64
        if cursor == b"0":
            break
    assert (cursor, found) == (b"0", {key.encode() for key in KEYS})
    assert is_error(reply_to(client, "SCAN", "nonsense"), "ERR invalid cursor")


def test_pubsub(hearth, client, cluster, protocol):
    subscriber = hearth.connect(protocol)
    subscriber.send("SUBSCRIBE", "news")
    subscriber.send("PSUBSCRIBE", "sport*")
    assert [subscriber.read()[2] for _ in range(2)] == [1, 2]
    for publisher in client, *cluster.nodes:
        publisher.call("PUBLISH", "news", "hello")
        assert subscriber.read() == [b"message", b"news", b"hello"]
    client.call("PUBLISH", "sports", "goal")
    assert subscriber.read() == [b"pmessage", b"sport*", b"sports", b"goal"]


@pytest.mark.skipif(redis_version() < (7, 0), reason="shard channels came with Redis 7.0")
def test_sharded_pubsub_on_every_node(hearth, client, cluster, protocol):
    subscriber = hearth.connect(protocol)
    channels = [name.encode() for name in cluster.key_on_each("channel")]
    for count, channel in enumerate(channels, 1):
        subscriber.send("SSUBSCRIBE", channel)
        assert subscriber.read() == [b"ssubscribe", channel, count]
    for channel in channels:
        assert client.call("SPUBLISH", channel, "hello") == 1
        assert subscriber.read() == [b"smessage", channel, b"hello"]
    subscriber.send("SUNSUBSCRIBE")
    replies = [subscriber.read() for _ in channels]
    assert sorted(reply[1] for reply in replies) == sorted(channels)
    assert [reply[2] for reply in replies] == [2, 1, 0]
    assert subscriber.call("GET", "key") is None


def test_announced_host_names(start_hearth, cluster, cleanup):
    if redis_version() < (7, 0):
        pytest.skip("nodes announce host names from Redis 7.0")
    cluster.configure("cluster-announce-hostname", "localhost")
    cluster.configure("cluster-preferred-endpoint-type", "hostname")
    cleanup.callback(cluster.configure, "cluster-announce-hostname", "")
    cleanup.callback(cluster.configure, "cluster-preferred-endpoint-type", "ip")
    wait_until(lambda: all(str(node.call("CLUSTER", "SLOTS")).count("localhost") == 3
                           for node in cluster.nodes), "the names to spread")
    hearth = start_hearth(cluster.nodes[0], origins=cluster.nodes, upstream_mode="cluster")
    counts = CommandCounts(*cluster.nodes)
    store(hearth.connect(), KEYS)
    assert counts["set"] == len(KEYS)
    assert all(f"localhost:{node.port}" in str(hearth.call("UPSTREAMS")) for node in cluster.nodes)


@pytest.mark.parametrize("error", [
    "TRYAGAIN Multiple keys request during rehashing of slot", "MOVED {slot} 127.0.0.1:{port}"])
def test_a_script_that_imitates_a_redirect_runs_once(client, cluster, error):
    owner = cluster.owner("n")
    error = error.format(slot=owner.call("CLUSTER", "KEYSLOT", "n"), port=owner.port)
    script = "redis.call('INCR', KEYS[1]) return redis.error_reply(ARGV[1])"
    assert is_error(reply_to(client, "EVAL", script, 1, "n", error), error.split()[0])
    assert owner.call("GET", "n") == b"1"


@pytest.mark.parametrize("script", [
    "EXEC; DISCARD; MULTI; SET key 1; EXEC",
    "MULTI; NOSUCH; SET key 1; EXEC; GET key",
    "MSET a 1 b; CLUSTER INFO; SCAN x",
    "SUBSCRIBE news; GET key; MULTI; UNSUBSCRIBE; GET key"])
def test_mistakes_get_a_standalone_servers_errors(client, start_redis, script):
    twin = start_redis().connect()
    for command in commands(script):
        ours, theirs = client.raw(*command), twin.raw(*command)
        # Versions word these differently.
        assert ours == theirs or ours.split()[:2] == theirs.split()[:2] and ours.startswith(b"-")


def test_where_valkey_differs_the_answer_is_that_of_redis(client):
    script = commands("READONLY; MULTI; MULTI; WATCH key; SET key 1; EXEC")
    assert [client.raw(*command) for command in script] == [
        b"-ERR This instance has cluster support disabled\r\n", b"+OK\r\n",
        b"-ERR MULTI calls can not be nested\r\n", b"-ERR WATCH inside MULTI is not allowed\r\n",
        b"+QUEUED\r\n", b"*1\r\n+OK\r\n"]


@pytest.mark.parametrize("script", ["SYNC", "CLIENT TRACKING on OPTOUT", "MULTI; FLUSHALL",
                                    "MULTI; SELECT 0"])
def test_what_a_cluster_rules_out_is_refused(client, script):
    *opening, last = commands(script)
    client.pipeline(opening)
    assert client.error(*last).startswith("ERR Hearth ")
    if opening:
        assert client.error("EXEC").startswith("EXECABORT")
    assert client.call("PING") == "PONG"


def test_a_transaction_that_a_node_refuses_says_why(client, cluster, cleanup):
    node = cluster.owner("key")
    cleanup.callback(node.call, "CONFIG", "SET", "maxmemory", 0)
    node.call("CONFIG", "SET", "maxmemory", 1)
    transaction = commands("MULTI; SET key 1; EXEC")
    assert client.pipeline(transaction) == node.control.pipeline(transaction)
    assert client.pipeline(transaction[:-1]) == ["OK", "QUEUED"]
    refusal = client.error("EXEC")
    assert refusal.startswith("EXECABORT") and "OOM" in refusal
    assert client.call("GET", "key") is None


@pytest.mark.skipif(redis_version() < (7, 0), reason="shard channels came with Redis 7.0")
def test_leaving_all_shard_channels_reaches_every_node(client, cluster):
    channels = cluster.key_on_each()
    for channel in channels:
        client.call("SSUBSCRIBE", channel)
    client.send("SUNSUBSCRIBE")
    left = [client.read() for _ in channels]
    assert sorted(name.decode() for _, name, _ in left) == sorted(channels)
    assert [count for _, _, count in left] == [2, 1, 0]
    assert client.call("GET", "key") is None


def test_a_login_leaves_no_link_with_the_earlier_user_s_rights(hearth, cluster, cleanup):
    assert cluster.owner("a") is not cluster.owner("b")
    for node in cluster.nodes:
        node.call("ACL", "SETUSER", "app", "on", ">p", "~{b}*", "+@all")
        cleanup.callback(node.call, "ACL", "DELUSER", "app")
    admin, app = hearth.connect(), hearth.connect(user="app", password="p")
    admin.call("SET", "b", "secret")
    admin.call("WATCH", "a")
    assert admin.call("GET", "b") == b"secret"
    assert admin.pipeline(commands("UNWATCH; AUTH app p")) == ["OK", "OK"]
    app.call("WATCH", "{b}x")
    replies = str(app.pipeline(commands("MULTI; GET b; EXEC")))
    assert "secret" not in replies and "NOPERM" in replies
    assert is_error(reply_to(admin, "GET", "b"), "NOPERM")


@pytest.mark.parametrize("command", [
    "FLUSHALL", "SCRIPT FLUSH", "CONFIG SET maxmemory-samples 5", "SCAN 0", "DBSIZE", "KEYS *",
    "DEL a b c", "MSET a 1 b 1 c 1"])
def test_a_resp2_subscriber_s_command_for_many_nodes_runs_on_none(client, cluster, start_redis,
                                                                  command):
    words = command.lower().split()

    def runs():
        names = f"cmdstat_{words[0]}", f"cmdstat_{'|'.join(words[:2])}"
        return [row["calls"] for node in cluster.nodes
                for name, row in node.info("commandstats").items()
                if name in names and row["calls"]]

    twin = start_redis().connect()
    for subscriber in client, twin:
        subscriber.call("SUBSCRIBE", "news")
    before = runs()
    assert client.error(*words) == twin.error(*words)
    assert client.raw("PING") == twin.raw("PING")
    assert runs() == before


def test_an_invalidation_does_not_overtake_the_split_read_that_it_is_for(hearth, cluster):
    quick, slow = cluster.owner("b"), cluster.owner("a")
    client, other = hearth.connect(protocol=3), hearth.connect()
    other.call("MSET", "a", "old", "b", "old")
    client.call("CLIENT", "TRACKING", "on")
    client.call("MGET", "{b}warm", "{a}warm")
    counts = CommandCounts(quick)
    with slow.frozen():
        client.send("MGET", "b", "a")
        wait_until(lambda: counts["mget"] + counts["get"], "one half of the read")
        other.call("SET", "b", "new")
        other.call("INCR", "{b}later")  # by its reply, the push has reached Hearth
    assert [client.read(), client.read()] == [[b"old", b"old"], [b"invalidate", [b"b"]]]


def test_a_refusal_that_a_silenced_client_cannot_read_closes_it(client, cluster):
    client.write(requests("CLIENT REPLY OFF; CLIENT TRACKING on OPTOUT; SET key 1; QUIT"))
    assert client.read_to_end() == b""
    assert cluster.owner("key").call("GET", "key") is None


@pytest.mark.parametrize("change", ["HELLO 3", "AUTH default other"])
def test_a_session_with_state_on_several_nodes_is_not_changed_on_one(client, cluster, change):
    client.call("CLIENT", "TRACKING", "on")
    client.write(requests(f"{change}; SET key 1; QUIT"))
    assert client.read_to_end().splitlines() == [
        b"-ERR Hearth cannot change a session that has state on several cluster nodes"]
    assert cluster.owner("key").call("GET", "key") is None


def test_nothing_of_a_buffered_transaction_runs_if_its_multi_is_refused(hearth, cluster, cleanup):
    for node in cluster.nodes:
        node.call("ACL", "SETUSER", "app", "on", ">p", "~*", "+@all", "-multi")
        cleanup.callback(node.call, "ACL", "DELUSER", "app")
    client = hearth.connect(user="app", password="p")
    assert client.pipeline(commands("MULTI; INCR n")) == ["OK", "QUEUED"]
    reply = client.pipeline([["EXEC"]])[0]
    assert cluster.owner("n").call("GET", "n") is None
    assert is_error(reply, "NOPERM")


def test_a_queued_transaction_counts_towards_the_query_buffer_limit(start_hearth, cluster):
    hearth = start_hearth(cluster.nodes[0], upstream_mode="cluster",
                          client_query_buffer_limit="1mb")
    client = hearth.connect()
    client.call("MULTI")
    with pytest.raises(ConnectionError):
        for _ in range(20):
            client.call("SET", "key", "x" * 100_000)
    assert hearth.info()["client_query_buffer_limit_disconnections"] == 1


def test_a_read_on_a_private_link_does_not_pass_one_on_a_shared_link(start_hearth, cluster,
                                                                     cleanup):
    owner = cluster.owner("n")
    owner.call("SET", "n", 1)
    relays = relay_cluster(cleanup, cluster)
    hearth = start_hearth(relays[owner], upstream_mode="cluster", no_cache_keys="*", **PATIENT)
    client, other = hearth.connect(), hearth.connect()
    large = "MGET", "n", "{n}" + "x" * 1_100_000
    with relays[owner].hold(LINKS, REQUESTS, start=b"GETRANGE") as first:
        client.send("GETRANGE", "n", 0, -1)
        first.wait_for(b"GETRANGE")
        client.send(*large)
        wait_until(lambda: hearth.info()["client_memory"] > 1_090_000, "the request to be read")
        assert other.call(*large) == [b"1", None]
        owner.call("INCR", "n")
    assert [client.read(), client.read()] == [b"2", [b"2", None]]


@pytest.mark.parametrize("command", ["MONITOR", "CLIENT TRACKING on"])
def test_a_command_for_all_nodes_over_the_private_limit_closes_only_its_client(start_hearth,
                                                                               cluster, command):
    hearth = start_hearth(cluster.nodes[0], upstream_mode="cluster", max_private_connections=1)
    watcher, client = hearth.connect(), hearth.connect()
    watcher.call("WATCH", "key")
    client.write(requests(command))
    last_words = client.read_to_end()
    assert watcher.call("UNWATCH") == "OK"
    assert last_words == b"-ERR Hearth has reached max-private-connections\r\n"


def test_a_redirect_in_answer_to_a_login_is_passed_on(start_hearth, cluster, cleanup):
    error = b"-TRYAGAIN Multiple keys request during rehashing of slot\r\n"
    relays = relay_cluster(cleanup, cluster, lambda data: error if b"-WRONGPASS" in data else data)
    client = start_hearth(relays[cluster.nodes[0]], upstream_mode="cluster").connect()
    assert client.raw("AUTH", "nobody", "wrong") == error
