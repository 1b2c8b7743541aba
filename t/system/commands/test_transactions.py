"""MULTI, EXEC and WATCH."""

import pytest

from harness import CommandCounts, prove_cached, wait_until
from harness.conversation import assert_same_conversation, commands

CONVERSATIONS = {
    "plain": "SET k 1; GET k; GET k; MULTI; GET k; INCR k; GET k; EXEC; GET k; MULTI; EXEC",
    "discard": "SET k 1; GET k; MULTI; INCR k; DISCARD; GET k; EXEC; DISCARD",
    "misuse": "MULTI; MULTI; INCR k; EXEC; MULTI; WATCH k; UNWATCH; INCR k; EXEC; GET k",
    "errors": """
        MULTI; INCR k; NOSUCH; EXEC; GET k; MULTI; GET; EXEC; MULTI; SELECT; EXEC;
        MULTI; SET k v; INCR k; GET k; EXEC; MULTI; INCR n; EXEC x; GET n; EXEC;
        MULTI; DISCARD x; GET n; EXEC""",
    "watch": """
        WATCH k; SET k 1; MULTI; INCR k; EXEC; GET k; WATCH k; GET k; MULTI; INCR k; EXEC;
        WATCH k; SET k 5; UNWATCH; MULTI; INCR k; EXEC; WATCH k; EXEC; SET k 1; MULTI; EXEC""",
    "watch across settings": """
        WATCH k; SELECT 1; SET k 1; MULTI; GET k; EXEC; GET k; WATCH k; HELLO 3; GET x; HELLO 2;
        CLIENT SETNAME me; AUTH default x; SET k 2; MULTI; EXEC; GET k; SELECT 0; GET k""",
    "select inside": """
        SET k 0; GET k; MULTI; SELECT 1; SET k 1; EXEC; GET k; GET k; MULTI; SELECT 0; DISCARD;
        GET k; MULTI; SELECT 99; GET k; SELECT 2; SELECT x; EXEC; GET k;
        WATCH k; SET k 2; MULTI; SELECT 0; EXEC; GET k; MULTI; SELECT 0; NOSUCH; EXEC; GET k""",
    "hello inside": """
        MULTI; GET k; HELLO 3; GET k; EXEC; GET k; MULTI; HELLO 2 SETNAME me; HELLO 9; EXEC; GET k;
        CLIENT GETNAME""",
    "client inside": """
        CLIENT SETNAME before; MULTI; CLIENT GETNAME; CLIENT SETNAME after; CLIENT GETNAME; PING;
        EXEC; CLIENT GETNAME; MULTI; CLIENT SETNAME never; DISCARD; CLIENT GETNAME;
        MULTI; CLIENT SETNAME 'a b'; CLIENT NOSUCH; EXEC; CLIENT GETNAME""",
    "subscribe inside": """
        MULTI; SUBSCRIBE a b; PSUBSCRIBE c*; EXEC; GET k; PING; UNSUBSCRIBE a b; PUNSUBSCRIBE;
        GET k; MULTI; SUBSCRIBE a; DISCARD; GET k; MULTI; UNSUBSCRIBE a b; INCR k; EXEC; GET k""",
    "blocking inside": """
        MULTI; BLPOP q 0; BLMOVE q r LEFT LEFT 0; BZPOPMIN z 0; XREAD BLOCK 0 STREAMS s $;
        WAIT 1 0; EXEC; PING""",
    "flush inside": """
        SET k 1; GET k; GET k; MULTI; SWAPDB 0 1; EXEC; GET k; SELECT 1; GET k; GET k;
        MULTI; FLUSHALL; EXEC; GET k""",
    "script inside": """
        GET k; GET k; MULTI; EVAL "return redis.call('INCR', 'k')" 0; EXEC; GET k""",
    "quit inside": "MULTI; INCR k",
}


@pytest.mark.parametrize("name", CONVERSATIONS)
def test_same_as_direct(hearth, redis, name):
    assert_same_conversation(hearth, redis, CONVERSATIONS[name])


def test_reads_under_watch_or_multi_reach_redis(client, redis):
    prove_cached(client, "GET", "k")
    counts = CommandCounts(redis)
    for command in commands("WATCH other; GET k; GET k; MULTI; GET k; EXEC"):
        client.call(*command)
    assert counts["get"] == 3
    prove_cached(client, "GET", "k")


def test_watch_notices_other_clients_of_hearth_and_of_redis(hearth, client, redis):
    for other in hearth.connect(), redis.connect():
        client.call("WATCH", "k")
        other.call("SET", "k", "theirs")
        assert client.pipeline(commands("MULTI; SET k mine; EXEC; GET k"))[2:] == [None, b"theirs"]


def test_exec_invalidates_for_everyone_without_the_feed(start_redis, start_hearth, workers):
    hearth = start_hearth(
        start_redis(), invalidation="keyspace", upstream_notifications="assume", workers=workers)
    writer, reader = hearth.connect(), hearth.connect(db=1)
    for command in commands("MULTI; SELECT 1; SET k new"):
        writer.call(*command)
    # Cached after the write was queued, and before it runs.
    assert prove_cached(reader, "GET", "k") is None
    writer.call("EXEC")
    assert reader.call("GET", "k") == b"new"


def test_client_id_inside_a_transaction_is_the_client_s_own(client):
    own = client.call("CLIENT", "ID")
    _, _, _, (inside, info) = client.pipeline(commands("MULTI; CLIENT ID; CLIENT INFO; EXEC"))
    assert inside == own
    assert info.startswith(b"id=%d " % own)


def test_an_abandoned_transaction_leaves_nothing_behind(hearth, client, redis):
    leaver = hearth.connect()
    leaver.pipeline(commands("WATCH k; MULTI; SET k abandoned"))
    leaver.close()
    wait_until(lambda: not any("x" in each["flags"] for each in redis.client_list()))
    client.call("SET", "k", "changed")
    assert client.pipeline(commands("MULTI; GET k; EXEC")) == ["OK", "QUEUED", [b"changed"]]


def test_interleaved_optimistic_increments_lose_nothing(start_hearth, redis, workers):
    hearth = start_hearth(redis, workers=workers)
    clients = [hearth.connect() for _ in range(4)]
    for done in range(20):
        seen = [client.pipeline(commands("WATCH n; GET n"))[1] for client in clients]
        results = [
            client.pipeline([("MULTI",), ("SET", "n", int(value or 0) + 1), ("EXEC",)])[-1]
            for client, value in zip(clients, seen)]
        assert results == [["OK"], None, None, None]
        assert clients[-1].call("GET", "n") == b"%d" % (done + 1)
