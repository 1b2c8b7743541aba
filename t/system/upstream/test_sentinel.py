"""Finding and following the primary through Sentinels."""

import contextlib
import itertools

import pytest

from harness import PATIENT, Closed, prove_cached, wait_until
from harness.certificates import Authority
from harness.freshness import (counted, is_error, pass_the_bound, prove_fresh, reply_to,
                               wait_for_reply, warm_client)
from harness.history import History
from harness.sentinel import Sentinels


@pytest.fixture
def group(start_redis):
    return Sentinels(start_redis)


def hearths_connections(server):
    """The harness's own last ran CLIENT LIST."""
    return [row for row in server.client_list()
            if not row["name"].startswith("sentinel-") and row["flags"] not in ("M", "S")
            and row["cmd"] not in ("client", "client|list")]


def test_finds_the_primary_from_any_sentinel(group, start_hearth):
    for sentinel in group.sentinels[:2]:
        sentinel.kill()
    hearth = start_hearth(**group.directives())
    prove_fresh(hearth.connect(), group.primary, "key")
    assert group.primary.address in str(hearth.call("UPSTREAMS"))


def test_serves_while_all_sentinels_are_down(group, start_hearth):
    hearth = start_hearth(**group.directives())
    prove_fresh(hearth.connect(), group.primary, "key")
    for sentinel in group.sentinels:
        sentinel.kill()
    prove_fresh(hearth.connect(), group.primary, "key")
    group.primary.call("CLIENT", "KILL", "TYPE", "normal")
    client = hearth.connect()
    prove_fresh(client, group.primary, "key")
    assert client.call("SET", "key", "mine") == "OK"


def test_unknown_master_name_is_reported(group, start_hearth):
    hearth = start_hearth(**{**group.directives(), "sentinel_master": "misspelt"}, feed=False,
                          upstream_timeout="300ms", upstream_outage="error")
    hearth.wait_for_log("misspelt")
    assert is_error(reply_to(hearth.connect(), "GET", "key"), "ERR Hearth ")


def test_replica_is_not_taken_for_the_primary(group, start_hearth):
    group.watch_instead(group.replica)
    hearth = start_hearth(**group.directives(), feed=False, upstream_timeout="300ms",
                          upstream_outage="error")
    client = hearth.connect()
    wait_until(lambda: group.replica.command_counts().get("role"), "a check of its role")
    assert is_error(reply_to(client, "GET", "key"), "ERR Hearth ")
    group.replica.call("REPLICAOF", "NO", "ONE")
    prove_fresh(client, group.replica, "key")


def test_switch_that_was_not_announced(group, start_redis, start_hearth):
    """The old primary goes on answering, and is never told."""
    old, new = group.primary, start_redis()
    old.call("SET", "key", "old")
    new.call("SET", "key", "new")
    hearth = start_hearth(**{**group.directives(), "origins": [old, new]}, **PATIENT,
                          upstream_outage="error")
    client, blocked, subscriber = (hearth.connect() for _ in range(3))
    assert prove_cached(client, "GET", "key") == b"old"
    blocked.send("BLPOP", "queue", 0)
    subscriber.call("SUBSCRIBE", "news")
    wait_until(lambda: old.info()["blocked_clients"] == 1)
    group.watch_instead(new)
    wait_for_reply(client, b"new", "GET", "key")
    assert subscriber.read_to_end() == blocked.read_to_end() == b""
    wait_until(lambda: not hearths_connections(old), "connections to the old primary to close")
    prove_fresh(client, new, "key")


@pytest.mark.parametrize("pinned", ["before", "after"])
def test_switch_while_a_redirect_target_has_joined_a_fill(group, start_redis, start_hearth, pinned):
    old, new = group.primary, start_redis()
    new.call("SET", "key", "new")
    hearth = start_hearth(**{**group.directives(), "origins": [old, new]}, **PATIENT,
                          maxmemory_policy="allkeys-lru")
    filler, target, tracker, pioneer = (warm_client(hearth, protocol=3) for _ in range(4))
    # Hearth learns from this that the user may redirect, and need not ask the frozen server.
    pioneer.call("CLIENT", "TRACKING", "on", "REDIRECT", pioneer.call("CLIENT", "ID"))
    redirect = "CLIENT", "TRACKING", "on", "REDIRECT", target.call("CLIENT", "ID")
    if pinned == "before":
        tracker.call(*redirect)
    with old.frozen():
        hearth.submit(filler, ("GET", "key"))
        hearth.submit(target, ("GET", "key"))
        if pinned == "after":
            with counted(hearth, "private_connections"):
                tracker.send(*redirect)
        group.watch_instead(new)
        wait_until(lambda: new.address in str(hearth.call("UPSTREAMS")), "the switch")
    with contextlib.suppress(Closed):
        reply = target.read()
        assert reply == b"new" or is_error(reply, "ERR Hearth ")
    for protocol in 2, 3:
        hearth.connect(protocol).call("INCR", "n")
    assert (old.call("GET", "n"), new.call("GET", "n")) == (None, b"2")
    wait_until(lambda: not hearths_connections(old), "connections to the old primary to close")


def test_lagging_sentinel_does_not_lead_back(start_redis, start_hearth):
    old, new = start_redis(), start_redis()
    lagging, current = (
        start_redis(flags=["--sentinel"], sentinel=[f"monitor main 127.0.0.1 {server.port} 2",
                                                    f"config-epoch main {epoch}"])
        for epoch, server in enumerate([old, new], 1))
    hearth = start_hearth([lagging, current], upstream_mode="sentinel", sentinel_master="main")
    wait_until(lambda: new.address in str(hearth.call("UPSTREAMS")), "the newer epoch to prevail")
    current.kill()
    looks = itertools.count(1)
    before = lagging.info()["total_commands_processed"]
    wait_until(lambda: lagging.info()["total_commands_processed"] - next(looks) > before + 2,
               "two more polls")
    assert hearth.connect().info()["tcp_port"] == new.port


@pytest.mark.workers
@pytest.mark.parametrize("failover", [Sentinels.force_failover, Sentinels.kill_primary])
def test_history_over_a_failover(group, start_hearth, failover):
    hearth = start_hearth(**group.directives(), workers=2, max_staleness="200ms", verify_hits=True)
    old, new = group.servers
    with History(hearth, lambda key: group.primary, seed=21) as history:
        history.advance(10_000)
        with history.writes_paused():
            group.wait_for_replica()
            failover(group)
            wait_until(lambda: old.address not in str(hearth.call("UPSTREAMS")), "the switch")
            wait_until(lambda: not old.running or not hearths_connections(old), "its connections")
        hearth.wait_for_feed()
        history.advance(10_000)
        pass_the_bound()
        history.advance(10_000)
        history.demand_hits()
    client = hearth.connect()
    client.call("SET", "key", "mine")
    assert new.call("GET", "key") == b"mine"
    prove_fresh(client, new, "key")


def test_tls_and_passwords(start_redis, start_hearth, tmp_path):
    authority = Authority(tmp_path)
    tls = {**authority.directives(authority.issue("redis")), "tls_auth_clients": False}
    group = Sentinels(start_redis, tls=tls, password="root", sentinel_password="watcher",
                      user=["hearth on >own ~* &* +@all", "app on >secret ~key +@read +client"])
    directives = group.directives()
    directives["upstream"] = [f"rediss://{address}" for address in directives["upstream"]]
    hearth = start_hearth(**directives, upstream_tls_ca_cert_file=authority.certificate,
                          sentinel_tls=True, sentinel_password="watcher", upstream_user="hearth",
                          upstream_password="own", upstream_outage="error")
    client = hearth.connect(user="app", password="secret")
    prove_fresh(client, group.primary, "key")
    group.wait_for_replica()
    group.force_failover()
    group.primary.call("SET", "key", "new")
    wait_for_reply(client, b"new", "GET", "key")
    prove_fresh(client, group.primary, "key")
    assert is_error(reply_to(client, "GET", "other"), "NOPERM")
    assert is_error(reply_to(hearth.connect(), "GET", "key"), "NOAUTH")
    assert "watcher" not in hearth.log()


def test_clients_are_served_though_hearth_has_no_login(start_redis, start_hearth):
    group = Sentinels(start_redis, password="secret")
    hearth = start_hearth(**group.directives(), feed=False)
    assert hearth.connect(password="secret").call("INCR", "n") == 1
    assert hearth.connect().error("GET", "n").startswith("NOAUTH")
    assert group.primary.call("GET", "n") == b"1" and hearth.info()["feed_up"] == 0
