"""cache-commands, against a real module."""

import pytest

from harness import PATIENT, ROOT, CommandCounts, is_hit, prove_cached, run
from harness.freshness import wait_for_reply
from harness.upstreams import upstream_row


@pytest.fixture(scope="module")
def module(tmp_path_factory):
    path = tmp_path_factory.mktemp("module") / "notes.so"
    run(["cc", "-shared", "-fPIC", "-o", path, ROOT / "t/system/harness/notes_module.c"])
    return path


@pytest.fixture
def redis(start_redis, module):
    redis = start_redis(loadmodule=module, notify_keyspace_events="KEA")
    redis.call("NOTE.SET", "k", "old")
    return redis


def is_never_cached(client, *command):
    counts = CommandCounts(*client.server.origins)
    client.pipeline([command]), client.pipeline([command]), client.pipeline([command])
    return counts[command[0]] == 3


def test_json_reads_are_cached_by_default(start_hearth, redis):
    hearth = start_hearth(redis, **PATIENT)
    client = hearth.connect()
    assert prove_cached(client, "JSON.GET", "k") == b"old"
    assert is_never_cached(client, "NOTE.GET", "k")
    assert "cache-commands" not in hearth.log()


@pytest.mark.parametrize("read", ["NOTE.GET k", "NOTE.SECOND word k"])
@pytest.mark.parametrize("invalidation", ["auto", "tracking"])
def test_a_named_command_is_cached_and_fresh(start_hearth, redis, read, invalidation, workers):
    read = read.split()
    hearth = start_hearth(redis, cache_commands=[read[0].lower(), "NOTE.INITIAL"], workers=workers,
                          invalidation=invalidation, **PATIENT)
    client = hearth.connect()
    assert upstream_row(hearth)["mode"] != "keyspace"
    assert prove_cached(client, *read) == b"old"
    assert prove_cached(client, "NOTE.INITIAL", "k") == b"o"
    redis.call("NOTE.SET", "k", "new")
    wait_for_reply(client, b"new", *read)
    assert prove_cached(client, *read) == b"new"
    client.call("NOTE.SET", "k", "own")
    assert client.call(*read) == b"own"


@pytest.mark.parametrize("command, reason", [
    ("NOTE.SET k v", "does not report it as read-only"), ("NOTE.LAST j k", "just one key"),
    ("DBSIZE", "just one key"), ("SRANDMEMBER s", "not repeatable"), ("TTL k", "not repeatable"),
    ("NOTE.NOSUCH k", "no such command")])
def test_the_log_says_once_why_another_is_not(start_hearth, redis, command, reason):
    command = command.split()
    hearth = start_hearth(redis, cache_commands=command[0], workers=2, **PATIENT)
    hearth.wait_for_log(f"cache-commands: {command[0]} is not cached: .*{reason}")
    assert "NOSUCH" in command[0] or is_never_cached(hearth.connect(), *command)
    hearth.call("RELOAD")
    assert hearth.log().count("is not cached") == 1


def test_a_reload_changes_the_list(start_hearth, redis):
    hearth = start_hearth(redis, **PATIENT)
    client = hearth.connect()
    prove_cached(client, "JSON.GET", "k")
    hearth.call("CONFIG", "SET", "cache-commands", "NOTE.GET")
    assert prove_cached(client, "NOTE.GET", "k") == b"old"
    assert not is_hit(client, "JSON.GET", "k") and is_never_cached(client, "JSON.GET", "k")
    redis.call("NOTE.SET", "k", "new")
    wait_for_reply(client, b"new", "NOTE.GET", "k")
