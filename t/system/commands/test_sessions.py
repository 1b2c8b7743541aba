"""A connection's own settings: protocol, database, name and reply mode."""

import pytest

from harness import PATIENT, CommandCounts, is_hit, prove_cached
from harness.conversation import assert_same_conversation, commands

CONVERSATIONS = {
    "hello": """
        HELLO; GET k; GET k; HELLO 3; GET k; GET k; HELLO; HELLO 2; GET k; HELLO 3 SETNAME me;
        CLIENT GETNAME; hello 2 setname ''; CLIENT GETNAME""",
    "hello errors": """
        HELLO 1; HELLO 4; HELLO x; HELLO 03; HELLO 3 NOSUCH; HELLO 3 AUTH; HELLO 3 AUTH default;
        HELLO 3 SETNAME; HELLO 3 SETNAME 'a b'; HELLO 3 AUTH nobody wrong; GET k; CLIENT GETNAME;
        HELLO 3 AUTH default anything; GET k""",
    "select": """
        SET k 0; GET k; SELECT 1; GET k; SET k 1; GET k; SELECT 0; GET k; SELECT 16; SELECT -1;
        SELECT x; SELECT 01; SELECT 99999999999; GET k; SELECT 15; DBSIZE""",
    "between databases": """
        SET k 0; SELECT 1; GET k; GET k; SELECT 0; MOVE k 1; GET k; SELECT 1; GET k;
        COPY k k DB 0; SET k 1; GET k; SWAPDB 0 1; GET k; SELECT 0; GET k; FLUSHDB; GET k""",
    "reset": """
        SET k 0; SELECT 1; CLIENT SETNAME me; WATCH k; MULTI; SET k 1; RESET; GET k; GET missing;
        CLIENT GETNAME; EXEC; SUBSCRIBE news; RESET; GET k; CLIENT REPLY OFF; RESET; GET k""",
    "names": """
        CLIENT GETNAME; CLIENT SETNAME me; client getname; CLIENT SETNAME 'a b'; CLIENT SETNAME é;
        CLIENT GETNAME; CLIENT SETNAME ''; CLIENT GETNAME""",
    "newer settings": """
        CLIENT SETINFO LIB-NAME mine; CLIENT SETINFO lib-ver 1.0; CLIENT SETINFO LIB-NAME 'a b';
        CLIENT SETINFO NOSUCH x; CLIENT SETINFO; CLIENT NO-EVICT on; CLIENT NO-EVICT maybe; GET k;
        CLIENT NO-EVICT off; CLIENT NO-TOUCH on; CLIENT NO-TOUCH maybe; GET k; CLIENT NO-TOUCH off;
        CLIENT CAPA redirect; CLIENT HELP""",
    "reply off": """
        CLIENT REPLY OFF; INCR n; GET n; GET n; NOSUCH; SELECT 1; INCR n; CLIENT REPLY SKIP; PING;
        PING; CLIENT REPLY ON; GET n; CLIENT REPLY ON; CLIENT REPLY maybe""",
    "reply skip": """
        CLIENT REPLY SKIP; INCR n; GET n; CLIENT REPLY SKIP; GET n; GET n; CLIENT REPLY SKIP;
        CLIENT REPLY SKIP; INCR n; INCR n; CLIENT REPLY SKIP; CLIENT REPLY ON; CLIENT REPLY SKIP;
        SELECT 1; GET n; CLIENT REPLY SKIP; MULTI; INCR n; EXEC""",
    "reply off with state": """
        CLIENT REPLY OFF; MULTI; INCR n; EXEC; RPUSH q a; BLPOP q 0; CLIENT REPLY ON; GET n""",
    "reply skip before reset": "CLIENT REPLY SKIP; RESET; PING",
    "cluster commands": "READONLY; READWRITE; ASKING; CLUSTER INFO; GET k",
    "ping": "PING; PING hello; PING ''; ECHO hello; ACL WHOAMI; CLIENT GETREDIR; ROLE",
    "every reply type": """
        DEBUG PROTOCOL string; DEBUG PROTOCOL integer; DEBUG PROTOCOL double; DEBUG PROTOCOL bignum;
        DEBUG PROTOCOL null; DEBUG PROTOCOL array; DEBUG PROTOCOL set; DEBUG PROTOCOL map;
        DEBUG PROTOCOL attrib; DEBUG PROTOCOL verbatim; DEBUG PROTOCOL true; PING""",
}

HANDSHAKES = {
    "redis-py": "CLIENT SETINFO LIB-NAME redis-py; CLIENT SETINFO LIB-VER 5.0.1; SELECT 0",
    "ioredis": "INFO; CLIENT SETNAME app",
    "redis-cli": "COMMAND DOCS; COMMAND COUNT",
    "lettuce": "HELLO 3 AUTH default x SETNAME app; PING; HELLO 2",
    "stackexchange": """
        CLIENT SETNAME app; CLIENT ID; CONFIG GET timeout; SENTINEL MASTERS; INFO replication;
        CLUSTER NODES; ECHO tracer""",
    "go-redis": "HELLO 2; CLIENT MAINT_NOTIFICATIONS on",
    "pool": "UNWATCH; DISCARD; CLIENT TRACKING off; UNSUBSCRIBE; RESET",
}


@pytest.mark.parametrize("name", CONVERSATIONS)
def test_same_as_direct(hearth, redis, name):
    assert_same_conversation(hearth, redis, CONVERSATIONS[name])


def test_common_handshakes_keep_the_shared_link_and_the_hits(start_hearth, redis):
    hearth = start_hearth(redis, **PATIENT)
    for name, handshake in HANDSHAKES.items():
        client = hearth.connect()
        client.pipeline(commands(handshake))
        client.call("GET", "k")
        assert is_hit(client, "GET", "k"), name


def test_many_clients_share_a_few_connections(hearth, redis):
    clients = [hearth.connect() for _ in range(100)]
    for number, client in enumerate(clients):
        client.pipeline([("CLIENT", "SETNAME", f"c{number}"), ("INCR", "n")])
    assert redis.call("GET", "n") == b"100"
    assert redis.info()["connected_clients"] < 10


def test_one_client_s_settings_never_reach_another(hearth):
    plain, busy = hearth.connect(), hearth.connect()
    plain.call("SET", "k", "zero")
    for command in commands("CLIENT SETNAME me; SELECT 1; HELLO 3; WATCH k; MULTI; PING; EXEC"):
        busy.call(*command)
        assert plain.raw("GETEX", "k") + plain.raw("GETEX", "x") == b"$4\r\nzero\r\n$-1\r\n"
        assert plain.call("CLIENT", "GETNAME") is None


def test_hello_gives_the_client_s_own_id(hearth):
    first, second = hearth.connect(), hearth.connect()
    ids = [client.call("HELLO", 3)[b"id"] for client in (first, second)]
    assert ids == [client.call("CLIENT", "ID") for client in (first, second)]
    assert ids[0] < ids[1]


def test_info_is_the_upstream_s(client, redis):
    assert client.info("server")["run_id"] == redis.info()["run_id"]


def test_no_touch_applies_to_its_own_client_only(start_redis, start_hearth):
    redis = start_redis(maxmemory_policy="allkeys-lfu", lfu_log_factor=0, lfu_decay_time=0)
    hearth = start_hearth(redis)
    gentle, plain = hearth.connect(), hearth.connect()
    plain.call("SADD", "k", "member")
    supported = gentle.raw("CLIENT", "NO-TOUCH", "on") == b"+OK\r\n"
    assert supported == (redis.version >= (7, 2))
    for client, touches in (gentle, not supported), (plain, True):
        before = redis.call("OBJECT", "FREQ", "k")
        client.call("SRANDMEMBER", "k")
        assert (redis.call("OBJECT", "FREQ", "k") > before) == touches


def test_a_hit_with_replies_off_is_silent(client, redis):
    client.call("SET", "k", "v")
    prove_cached(client, "GET", "k")
    counts = CommandCounts(redis)
    client.write(b"CLIENT REPLY OFF\r\nGET k\r\nINCR n\r\nCLIENT REPLY ON\r\nGET n\r\n")
    assert [client.read(), client.read()] == ["OK", b"1"]
    assert counts["incr"] == 1


def test_a_silenced_client_that_needs_passing_through_is_closed(client):
    client.write(b"CLIENT REPLY OFF\r\nMULTI\r\nSUBSCRIBE news\r\nRESET\r\n")
    assert client.read_to_end() == b""


def test_replication_commands_do_not_take_over_a_shared_link(hearth, client):
    client.call("SET", "k", "v")
    for request in b"REPLCONF ACK 1\r\n", b"SYNC\r\n", b"PSYNC ? -1\r\n":
        hearth.submit(hearth.connect(), request.split())
        assert client.pipeline([("GETEX", "k"), ("ECHO", "mine")]) == [b"v", b"mine"]
