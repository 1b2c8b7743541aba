"""Scripts, functions, and commands that Hearth does not know."""

import contextlib

import pytest

from harness import PATIENT, prove_cached, redis_version, wait_until
from harness.conversation import assert_same_conversation
from harness.freshness import is_error

LIBRARY = """#!lua name=library
redis.register_function('bump', function(keys) return redis.call('INCR', keys[1] or 'k') end)"""


def test_same_as_direct(hearth, redis):
    assert_same_conversation(hearth, redis, """
        SCRIPT FLUSH; EVALSHA e0e1f9fabfc9d4800c877a703b823ac0578ff8db 0; SCRIPT LOAD 'return 1';
        EVALSHA e0e1f9fabfc9d4800c877a703b823ac0578ff8db 0; SCRIPT EXISTS x; SCRIPT KILL;
        EVAL 'return {1, {2, {false, {ok="fine"}, {err="BAD one"}}}, "x"}' 0; EVAL 'nonsense' 0;
        GET k; GET k; EVAL "return redis.call('INCR', 'k')" 0; GET k;
        EVAL "redis.call('SELECT', 1) return redis.call('INCR', 'k')" 0; GET k; SELECT 1; GET k;
        EVAL "redis.call('INCR', 'k') error('late')" 0; GET k; EVAL_RO 'return 2' 0; FCALL no 0""")


def test_a_script_s_declared_keys_are_invalidated_for_everyone(start_redis, start_hearth, workers):
    # This upstream publishes nothing, so only Hearth's own knowledge of the write can help.
    hearth = start_hearth(
        start_redis(), invalidation="keyspace", upstream_notifications="assume", workers=workers)
    writer, reader = hearth.connect(), hearth.connect()
    script = "return redis.call('INCR', KEYS[1])"
    calls = [("EVAL", script), ("EVALSHA", writer.call("SCRIPT", "LOAD", script))]
    if redis_version() >= (7, 0):
        writer.call("FUNCTION", "LOAD", LIBRARY)
        calls.append(("FCALL", "bump"))
    for call in calls:
        prove_cached(reader, "GET", "k")
        written = writer.call(*call, 1, "k")
        assert int(reader.call("GET", "k")) == written


def test_a_client_sees_its_script_s_undeclared_writes(start_hearth, redis, invalidation):
    hearth = start_hearth(redis, invalidation=invalidation, maxmemory_policy="allkeys-lru")
    client = hearth.connect()
    write = "EVAL", "return redis.call('INCR', 'k')", 0
    for _ in range(15):
        prove_cached(client, "GET", "k")
        written, seen = client.pipeline([write, ("GET", "k")])
        assert int(seen) == written
        prove_cached(client, "GET", "k")
        assert client.call(*write) == int(client.call("GET", "k"))


@pytest.mark.parametrize("known", [True, False], ids=["old client", "new client"])
def test_script_kill_overtakes_the_script(start_redis, start_hearth, known):
    redis = start_redis(lua_time_limit=10)
    hearth = start_hearth(redis, **PATIENT)
    runner, killer = hearth.connect(), hearth.connect()
    if known:
        killer.call("DBSIZE")
    runner.send("EVAL", "while true do end", 0)
    wait_until(lambda: redis.control.raw("PING").startswith(b"-BUSY"), "the script to run")
    assert killer.call("SCRIPT", "KILL") == "OK"
    assert "killed" in str(runner.read())
    assert runner.call("INCR", "n") == 1


def test_other_clients_are_told_that_the_server_is_busy(start_redis, start_hearth):
    redis = start_redis(lua_time_limit=10)
    hearth = start_hearth(redis, upstream_timeout="60s")
    runner, other = hearth.connect(), hearth.connect()
    other.call("DBSIZE")
    runner.send("EVAL", "while true do end", 0)
    hearth.wait_for_log("BUSY")
    assert other.error("INCR", "n").startswith("BUSY")
    redis.call("SCRIPT", "KILL")
    assert "killed" in str(runner.read())


@pytest.mark.parametrize("db", [0, 9])
def test_reads_sent_right_behind_a_script_are_told_too(start_redis, start_hearth, db):
    redis = start_redis(lua_time_limit=1000)
    hearth = start_hearth(redis, **PATIENT)
    runner, pinger, filler, joiner, writer, operator = (hearth.connect(db=db) for _ in range(6))
    for client in pinger, filler, joiner, writer, operator:
        client.call("DBSIZE")
    hearth.submit(runner, ("PING",), ("EVAL", "while true do end", 0))
    hearth.submit(operator, ("SLOWLOG", "RESET"))
    hearth.submit(filler, ("GET", "key"))
    hearth.submit(joiner, ("GET", "key"))
    hearth.submit(writer, ("INCR", "n"))
    hearth.submit(pinger, ("PING",))
    pinger.write(b"*2\r\n$4\r\nECHO\r\n$4\r\nha")

    for client in pinger, filler, joiner:
        assert client.read_raw().startswith(b"-BUSY")
    redis.call("SCRIPT", "KILL")
    assert runner.read() == "PONG" and "killed" in str(runner.read())
    # They ran behind the script, or went round it and were refused.
    written, reset = writer.read(), operator.read()
    assert written == 1 or is_error(written, "BUSY") and writer.call("INCR", "n") == 1
    assert reset == "OK" or is_error(reset, "BUSY")
    pinger.write(b"lf\r\n")
    assert pinger.read() == b"half"
    assert [client.call("GET", "n") for client in (pinger, filler, joiner)] == [b"1"] * 3


def test_reads_behind_a_script_do_not_multiply(start_redis, start_hearth):
    redis = start_redis(lua_time_limit=1000)
    hearth = start_hearth(redis, max_private_connections=2, **PATIENT)
    runner, *readers = (hearth.connect() for _ in range(11))
    for reader in readers:
        reader.call("DBSIZE")
    hearth.submit(runner, ("EVAL", "while true do end", 0))
    for reader in readers:
        hearth.submit(reader, ("KEYS", "*"))
    assert all(reader.read_raw().startswith(b"-BUSY") for reader in readers)
    redis.call("SCRIPT", "KILL")
    runner.read()
    runner.call("DBSIZE")
    assert redis.info("commandstats")["cmdstat_keys"]["calls"] <= len(readers)


@pytest.mark.parametrize("db", [0, 9])
def test_a_transaction_begun_during_a_script_is_not_split(start_redis, start_hearth, db):
    redis = start_redis(lua_time_limit=10)
    hearth = start_hearth(redis, **PATIENT)
    runner, client = hearth.connect(db=db), hearth.connect(db=db)
    client.call("DBSIZE")
    runner.send("EVAL", "while true do end", 0)
    wait_until(lambda: redis.control.raw("PING").startswith(b"-BUSY"), "the script to run")
    # Redis refuses SELECT now, so Hearth may be unable to begin. Then it must close the client.
    with contextlib.suppress(ConnectionError):
        try:
            client.pipeline([("MULTI",), ("INCR", "n")])
        finally:
            redis.call("SCRIPT", "KILL")
            runner.read()
        assert str(client.pipeline([("INCR", "n"), ("EXEC",)])[1]).startswith("EXECABORT")
    assert redis.connect(db=db).call("GET", "n") is None


def test_shutdown_overtakes_a_script(start_redis, start_hearth):
    redis = start_redis(lua_time_limit=10)
    hearth = start_hearth(redis, **PATIENT)
    hearth.connect().send("EVAL", "redis.call('SET', 'k', 1) while true do end", 0)
    wait_until(lambda: redis.control.raw("PING").startswith(b"-BUSY"), "the script to run")
    operator = hearth.connect()
    assert operator.error("SCRIPT", "KILL").startswith("UNKILLABLE")
    operator.send("SHUTDOWN", "NOSAVE")
    assert operator.read_to_end() == b""
    wait_until(lambda: not redis.running, "Redis to exit")


def test_unknown_writes_and_blocking_commands_are_handled_safely(start_redis, start_hearth):
    # A renamed command is as new to Hearth as a module's.
    redis = start_redis(rename_command=["INCR COUNTER.BUMP", "BRPOP QUEUE.TAKE"])
    hearth = start_hearth(redis, **PATIENT)
    client, waiter = hearth.connect(), hearth.connect()
    prove_cached(client, "GET", "k")
    assert client.pipeline([("COUNTER.BUMP", "k"), ("GET", "k")]) == [1, b"1"]
    prove_cached(waiter, "GET", "k")
    assert client.call("COUNTER.BUMP", "k") == int(waiter.call("GET", "k"))
    waiter.send("QUEUE.TAKE", "q", 0)
    redis.wait_for(blocked_clients=1)
    client.call("RPUSH", "q", "job")
    assert waiter.read() == [b"q", b"job"]


def test_a_hit_behind_a_read_that_a_script_holds_up_is_not_lost(start_redis, start_hearth):
    redis = start_redis(lua_time_limit=1000)
    redis.call("SET", "hot", "value")
    hearth = start_hearth(redis, **PATIENT)
    runner, reader, pinger = (hearth.connect() for _ in range(3))
    for client in runner, pinger:
        client.call("DBSIZE")
    assert prove_cached(reader, "GET", "hot") == b"value"
    hearth.submit(runner, ("EVAL", "while true do end", 0))
    hearth.submit(reader, ("PING",), ("GET", "hot"))
    assert pinger.error("PING").startswith("BUSY")
    redis.call("SCRIPT", "KILL")
    assert reader.pipeline([("ECHO", "last")]) == ["PONG"]
    assert [reader.read(), reader.read()] == [b"value", b"last"]
