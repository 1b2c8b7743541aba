"""
When a command does not take effect and its client cannot know in time, the client is closed:
nothing runs in a state that was not asked for, and no silenced write is lost unnoticed.
"""

import contextlib

import pytest

from harness import PATIENT, free_port, redis_version, wait_until
from harness.conversation import commands, requests
from harness.freshness import is_error, reply_to, wait_for_reply

CHANGES = ["SELECT 1", "HELLO 3", "AUTH app pw", "HELLO 2 AUTH app pw", "HELLO 3 AUTH app pw"]


@pytest.fixture
def redis(start_redis):
    return start_redis(notify_keyspace_events="KEA", user="app on >pw ~* +@all -flushdb",
                       lua_time_limit=10)


@pytest.fixture
def hearth(start_hearth, redis):
    return start_hearth(redis, max_private_connections=1, upstream_outage="error", **PATIENT)


@pytest.fixture
def client(hearth):
    """Its shared link is open, so a write in its present state would get through."""
    client = hearth.connect()
    client.call("SET", "k", "kept")
    return client


def last_words(client, script):
    """The lines that come back. The last is QUIT's +OK unless the client was closed before."""
    client.write(requests(f"{script}; QUIT"))
    return client.read_to_end().splitlines()


@contextlib.contextmanager
def busy(redis):
    redis.connect().send("EVAL", "while true do end", 0)
    wait_until(lambda: is_error(reply_to(redis.control, "PING"), "BUSY"), "BUSY")
    yield
    redis.call("SCRIPT", "KILL")
    wait_for_reply(redis.control, "PONG", "PING")


def runs_while_busy(redis, name):
    """As Valkey 9 does SELECT and CLIENT REPLY. Hearth must then let them take effect."""
    row, = redis.call("COMMAND", "INFO", name)
    return row is not None and "allow_busy" in row[2]


@pytest.mark.parametrize("change", CHANGES)
def test_a_change_of_state_at_maxclients_stops_the_pipeline(client, redis, change):
    redis.call("CONFIG", "SET", "maxclients", 1)
    lines = last_words(client, f"{change}; FLUSHDB")
    assert redis.call("GET", "k") == b"kept"
    assert lines == [b"-ERR max number of clients reached"]


@pytest.mark.parametrize("change", CHANGES)
def test_a_change_of_state_that_cannot_connect_stops_the_pipeline(client, redis, change):
    redis.call("CONFIG", "SET", "port", free_port())
    lines = last_words(client, f"{change}; FLUSHDB")
    assert redis.call("GET", "k") == b"kept"
    assert len(lines) == 1 and lines[0].startswith(b"-ERR Hearth ")


@pytest.mark.parametrize("change", CHANGES)
def test_by_default_a_change_of_state_that_cannot_connect_gets_no_reply(hearth, client, redis,
                                                                        change):
    hearth.call("CONFIG", "SET", "upstream-outage", "close", "upstream-outage-wait", "100ms")
    redis.call("CONFIG", "SET", "port", free_port())
    assert last_words(client, f"{change}; FLUSHDB") == []
    assert redis.call("GET", "k") == b"kept"


@pytest.mark.parametrize("change", ["SELECT 1", "HELLO 3"])
def test_a_change_of_state_that_meets_a_new_password_stops_the_pipeline(client, redis, change):
    redis.call("CONFIG", "SET", "requirepass", "secret")
    redis.call("CLIENT", "KILL", "TYPE", "normal")
    lines = last_words(client, f"{change}; FLUSHDB")
    assert redis.call("GET", "k") == b"kept"
    assert b"+OK" not in lines


def test_with_an_open_link_a_change_of_state_outlasts_a_new_password(client, redis):
    redis.call("CONFIG", "SET", "requirepass", "secret")
    assert client.pipeline(commands("SELECT 1; GET k; SELECT 0; GET k")) == [
        "OK", None, "OK", b"kept"]


@pytest.mark.parametrize("change", [
    "SELECT 99", "HELLO 4", "AUTH app wrong", "HELLO 3 AUTH app wrong"])
def test_an_error_to_the_command_itself_lets_the_pipeline_go_on(client, redis, change):
    script = f"{change}; SET k new; GET k; GET missing; ACL WHOAMI"
    assert last_words(client, script) == last_words(redis.connect(), script)


def test_busy_to_a_lone_select_leaves_the_client_as_it_was(client, redis):
    runs = runs_while_busy(redis, "select")
    with busy(redis):
        assert client.raw("SELECT", 1).startswith(b"+OK" if runs else b"-BUSY")
    assert client.call("GET", "k") == (None if runs else b"kept")


def test_busy_to_reply_off_closes_the_client_that_would_not_read_it(client, redis):
    runs = runs_while_busy(redis, "client|reply")
    with busy(redis):
        client.send("CLIENT", "REPLY", "OFF")
        if runs:
            assert client.call("CLIENT", "REPLY", "ON") == "OK"
        else:
            assert is_error(client.read_reply()[1], "BUSY")
    if runs:
        assert client.call("GET", "k") == b"kept"
    else:
        assert client.read_to_end() == b""


@pytest.mark.parametrize("change, name, if_it_runs", [
    ("SELECT 1", "select", [b"+OK", b"-BUSY", b"+OK"]), ("CLIENT REPLY OFF", "client|reply", [])],
    ids=["SELECT", "REPLY"])
def test_busy_to_a_change_of_state_stops_the_pipeline(client, redis, change, name, if_it_runs):
    expected = if_it_runs if runs_while_busy(redis, name) else [b"-BUSY"]
    with busy(redis):
        lines = last_words(client, f"{change}; FLUSHDB")
    assert [line.split()[0] for line in lines] == expected
    assert redis.call("GET", "k") == b"kept"


@pytest.fixture(params=["OFF", "SKIP"])
def silenced(request, hearth, client):
    """A client whose next command gets no reply."""
    other = hearth.connect()
    other.call("DBSIZE")
    hearth.submit(client, ("CLIENT", "REPLY", request.param))
    other.call("DBSIZE")  # follows on the shared link whatever Hearth asked about that
    return client


def assert_closed_by(client, *command):
    client.send(*command)
    assert client.read_to_end() == b""


@pytest.mark.parametrize("command", ["INCR n", "GET n"])
def test_a_silenced_request_while_redis_is_down_closes_its_client(hearth, silenced, redis, command):
    redis.kill()
    hearth.wait_for(feed_up=0)
    assert_closed_by(silenced, *command.split())


def test_a_silenced_request_over_the_private_limit_closes_its_client(hearth, silenced, redis):
    hearth.connect().call("WATCH", "k")
    assert_closed_by(silenced, "BLMOVE", "q", "done", "LEFT", "LEFT", 0)


def test_a_silenced_write_to_a_replica_closes_its_client(silenced, redis):
    redis.call("REPLICAOF", "127.0.0.1", free_port())
    assert_closed_by(silenced, "INCR", "n")


@pytest.mark.skipif(redis_version() < (7, 0), reason="it hardly answers while it loads slowly")
def test_a_silenced_write_while_redis_loads_closes_its_client(silenced, redis):
    redis.call("CONFIG", "SET", "rdbcompression", "no", "key-load-delay", 20_000,
               "loading-process-events-interval-bytes", 1024)
    redis.call("DEBUG", "POPULATE", 3000, "ballast", 1100)
    redis.connect().send("DEBUG", "RELOAD")
    redis.wait_for(loading=1)
    assert_closed_by(silenced, "INCR", "n")


def test_a_silenced_mistake_of_the_client_s_own_closes_nobody(silenced):
    silenced.send("INCR", "k")
    assert silenced.pipeline(commands("CLIENT REPLY ON; GET k")) == ["OK", b"kept"]
