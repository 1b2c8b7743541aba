"""Commands of Redis 8 and Valkey 9, against a relay that imitates them on any server."""

import contextlib
import socket
import threading

import pytest

from harness import Client, ReplyError, encode, is_hit, prove_cached
from harness.cluster import Cluster
from harness.relay import Relay

CROSSSLOT = "CROSSSLOT Keys in request don't hash to the same slot"
MAINTENANCE = ("CLIENT", "MAINT_NOTIFICATIONS", "ON", "moving-endpoint-type", "none")
UNKNOWN = "ERR unknown subcommand 'MAINT_NOTIFICATIONS'. Try CLIENT HELP."
ONE_KEY = ["type", "range", "spec", ["lastkey", 0, "keystep", 1, "limit", 0]]
PAIRS = ["type", "keynum", "spec", ["keynumidx", 0, "firstkey", 1, "keystep", 2]]


def describe(name, arity, flags, keys):
    spec = ["flags", ["RW"], "begin_search", ["type", "index", "spec", ["index", 1]],
            "find_keys", keys]
    at = int(keys is ONE_KEY)
    return [name, arity, flags, at, at, at, ["@write"], [], [spec], []]


# No table has the last three.
COMMANDS = [describe("hsetex", -6, ["write"], ONE_KEY),
            describe("msetex", -4, ["write", "movablekeys"], PAIRS),
            describe("newset", 3, ["write"], ONE_KEY),
            describe("newmset", -4, ["write", "movablekeys"], PAIRS),
            describe("modset", 3, ["write", "module"], ONE_KEY)]


def serialize(value):
    if isinstance(value, list):
        return b"*%d\r\n" % len(value) + b"".join(map(serialize, value))
    return (f":{value}\r\n" if isinstance(value, int) else f"+{value}\r\n").encode()


class Newer(Relay):
    """Turns newer commands into ones that the server has. `seen` is what Hearth sent."""

    def __init__(self, server, commands=COMMANDS, ports=None):
        self.seen = []
        self._commands = commands
        self._ports = {} if ports is None else ports
        super().__init__(server.port)

    def _translate(self, words):
        self.seen.append(words)
        name = words[0].upper()
        if name == b"COMMAND":
            return ["ECHO", "the commands"]
        if name == b"CLIENT" and words[1] in (b"CAPA", b"IMPORT-SOURCE", b"MAINT_NOTIFICATIONS"):
            return ["CLIENT", "NO-EVICT", "off"]
        if name == b"HSETEX":
            return ["HSET", words[1], *words[4:]]
        if name in (b"MSETEX", b"NEWMSET"):
            return ["MSET", *words[2:2 + 2 * int(words[1])]]
        return ["SET", *words[1:]] if name in (b"NEWSET", b"MODSET") else words

    def _rewrite_reply(self, frame, value):
        if value == b"the commands":
            return serialize(self._commands) if self._commands else b"-NOPERM not this one\r\n"
        for port, relayed in self._ports.items():
            frame = frame.replace(b":%d" % port, b":%d" % relayed)
        return frame

    def _serve(self, connection):
        def pump(stream, convert):
            reader = Client.__new__(Client)
            with contextlib.suppress(OSError), stream.source.makefile("rb") as reader.stream:
                while True:
                    stream.sink.sendall(convert(*reader.read_frame()))
            with contextlib.suppress(OSError):
                stream.sink.shutdown(socket.SHUT_RDWR)

        requests, replies = connection.streams
        with requests.source, replies.source:
            other = threading.Thread(target=pump, args=[replies, self._rewrite_reply], daemon=True)
            other.start()
            pump(requests, lambda _, words: encode(*self._translate(words)))
            other.join()

    def sent(self, *start):
        return [words for words in self.seen if tuple(words[:len(start)]) == start]


@pytest.fixture
def newer(cleanup, redis):
    return cleanup.enter_context(Newer(redis))


@pytest.fixture
def client(start_hearth, newer, redis):
    return start_hearth(newer, origins=[redis]).connect()


@pytest.fixture
def start_cluster(cleanup, start_redis, start_hearth):
    def start(commands=COMMANDS):
        cluster = Cluster(start_redis, replicas=False)
        ports = {}
        relays = {node: cleanup.enter_context(Newer(node, commands, ports))
                  for node in cluster.nodes}
        ports.update({node.port: relay.port for node, relay in relays.items()})
        hearth = start_hearth(relays[cluster.nodes[0]], origins=cluster.nodes,
                              upstream_mode="cluster")
        return cluster, relays, hearth.connect()

    return start


@pytest.mark.parametrize("write, fenced", [
    ("HSETEX h FIELDS 1 f 1", False), ("MSETEX 1 a 1 EX 100", False), ("NEWSET a 1", False),
    ("NEWMSET 2 a 1 b 2", False), ("MODSET a 1", True)])
def test_only_a_write_that_may_go_beyond_its_keys_costs_a_fence(client, newer, write, fenced):
    prove_cached(client, "GET", "other")
    before = len(newer.sent(b"PING"))
    for _ in range(100):
        client.call(*write.split())
        client.call("GET", "other")
    assert (len(newer.sent(b"PING")) - before >= 50) == fenced


@pytest.mark.parametrize("name", ["MSETEX", "NEWMSET"])
def test_a_counted_write_drops_its_keys_and_no_others(client, name):
    for key in "a", "b", "value":
        prove_cached(client, "GET", key)
    replies = client.pipeline([(name, 2, "a", "value", "b", 2), ("GET", "a"), ("GET", "b")])
    assert replies[1:] == [b"value", b"2"]
    assert is_hit(client, "GET", "value")


@pytest.mark.parametrize("name, commands", [
    ("MSETEX", COMMANDS), ("MSETEX", None), ("NEWMSET", COMMANDS)],
    ids=["msetex", "msetex-without-command", "newer-still"])
def test_a_cluster_is_not_trusted_to_check_slots(start_cluster, name, commands):
    cluster, relays, client = start_cluster(commands)
    keys = cluster.key_on_each()
    for key in keys:
        client.call(name, 2, key, "new", "{%s}2" % key, "new", "EX", 100)
        assert client.call("GET", key) == b"new"
    assert client.error(name, 2, keys[0], 1, keys[1], 2) == CROSSSLOT
    for queued in ([("SET", keys[0], 1), (name, 1, keys[1], 1)],
                   [(name, 2, keys[0], 1, keys[1], 2)]):
        *_, refusal, result = client.pipeline([("MULTI",), *queued, ("EXEC",)])
        assert refusal == ReplyError(CROSSSLOT) and str(result).startswith("EXECABORT")
    for node, key in zip(cluster.primaries, keys):
        assert [words[2] for words in relays[node].sent(name.encode())] == [key.encode()]


def test_a_command_that_a_cluster_lacks_is_refused_in_its_words(start_cluster):
    cluster, _, client = start_cluster(COMMANDS[:1])
    # One server has DELIFEQ and another DELEX, but none has both.
    command = next(each for each in [("DELIFEQ", "a", 1), ("DELEX", "a")]
                   if cluster.nodes[0].call("COMMAND", "INFO", each[0]) == [None])
    expected = ReplyError(cluster.nodes[0].connect().error(*command))
    _, refusal, result = client.pipeline([("MULTI",), command, ("EXEC",)])
    assert refusal == expected and str(result).startswith("EXECABORT")


def test_a_command_that_the_server_lacks_is_unknown_before_login(start_hearth, redis):
    redis.call("ACL", "SETUSER", "hearth", "on", ">secret", "~*", "&*", "+@all")
    redis.call("ACL", "SETUSER", "default", ">other")
    client = start_hearth(redis, upstream_user="hearth", upstream_password="secret").connect()
    for command in ("DELIFEQ", "a", 1), ("DELEX", "a"), ("MSETEX", 1, "a", 1):
        assert client.error(*command) == redis.connect().error(*command)


def test_keyspace_mode_needs_every_class(start_redis, start_hearth):
    redis = start_redis(notify_keyspace_events="Kg$lshzxet")
    hearth = start_hearth(redis, feed=False, invalidation="keyspace")
    hearth.wait_for_log("notify-keyspace-events")
    assert hearth.info()["invalidation_mode"] == "none"


def test_capabilities_are_accepted_and_never_set(client, newer):
    prove_cached(client, "GET", "k")
    capa = ("CLIENT", "CAPA", "redirect", "other")
    assert client.call(*capa) == "OK"
    assert is_hit(client, "GET", "k")
    assert client.pipeline([("MULTI",), capa, ("EXEC",)]) == ["OK", "QUEUED", ["OK"]]
    prove_cached(client, "GET", "k")
    assert not any(b"redirect" in words for words in newer.sent(b"CLIENT", b"CAPA"))


def test_capabilities_are_answered_as_the_server_would(hearth, redis):
    for command in ("CLIENT", "capa", "redirect"), ("CLIENT", "CAPA"):
        assert hearth.connect().raw(*command) == redis.connect().raw(*command)


def assert_maintenance_is_refused(client, relays):
    assert client.error(*MAINTENANCE) == UNKNOWN
    prove_cached(client, "GET", "k")
    *_, refusal, result = client.pipeline([("MULTI",), ("SET", "k", 1), MAINTENANCE, ("EXEC",)])
    assert refusal == ReplyError(UNKNOWN) and str(result).startswith("EXECABORT")
    client.call("SUBSCRIBE", "news")
    assert client.error(*MAINTENANCE) == UNKNOWN
    assert not any(relay.sent(b"CLIENT", b"MAINT_NOTIFICATIONS") for relay in relays)


def test_maintenance_notifications_are_refused(client, newer):
    assert_maintenance_is_refused(client, [newer])


def test_maintenance_notifications_are_refused_over_a_cluster(start_cluster):
    _, relays, client = start_cluster()
    assert_maintenance_is_refused(client, relays.values())


def test_only_an_import_source_is_private(client):
    prove_cached(client, "GET", "k")
    assert client.call("CLIENT", "IMPORT-SOURCE", "OFF") == "OK"
    assert is_hit(client, "GET", "k")
    assert client.call("CLIENT", "IMPORT-SOURCE", "on") == "OK"
    assert not is_hit(client, "GET", "k")
