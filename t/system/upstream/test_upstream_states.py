"""An upstream that is a replica, loading, busy, paused, restarted, forgetful or hanging up."""

import pytest

from harness import PATIENT, prove_cached, redis_version, wait_until
from harness.freshness import (BRIEF, cache_until_deadline, counted, is_error, pass_the_bound,
                               prove_fresh, reply_to, wait_for_reply)


@pytest.fixture
def hearth(start_hearth, redis, invalidation):
    redis.call("SET", "key", "old")
    return start_hearth(redis, invalidation=invalidation, upstream_outage="error", **BRIEF)


def follow(replica, primary):
    replica.call("REPLICAOF", "127.0.0.1", primary.port)
    wait_until(lambda: replica.info()["master_link_status"] == "up", "the replica to catch up")


def test_replica(client, redis, start_redis):
    assert prove_cached(client, "GET", "key") == b"old"
    primary = start_redis(repl_diskless_sync=False)
    primary.call("SET", "key", "synced")
    follow(redis, primary)
    pass_the_bound()
    assert client.call("GET", "key") == b"synced"
    prove_fresh(client, primary, "key")
    assert is_error(reply_to(client, "SET", "key", "mine"), "READONLY")
    prove_fresh(client, primary, "key")

    primary.call("SWAPDB", 0, 1)
    wait_until(lambda: redis.call("GET", "key") is None)
    pass_the_bound()
    assert client.call("GET", "key") is None


def test_replica_that_refuses_stale_reads(client, redis, start_redis):
    primary = start_redis(repl_diskless_sync=False)
    redis.call("CONFIG", "SET", "replica-serve-stale-data", "no")
    follow(redis, primary)
    prove_fresh(client, primary, "key")
    primary.kill()
    wait_until(lambda: redis.info()["master_link_status"] == "down")
    pass_the_bound()
    assert is_error(reply_to(client, "GET", "key"), "MASTERDOWN")


@pytest.mark.skipif(redis_version() < (7, 0), reason="it hardly answers while it loads slowly")
def test_loading(hearth, client, redis):
    redis.call("CONFIG", "SET", "rdbcompression", "no")
    redis.control.pipeline([("SET", f"ballast{n}", "x" * 1100) for n in range(2000)])
    redis.call("SAVE")
    redis.call("SET", "key", "unsaved")
    wait_for_reply(client, b"unsaved", "GET", "key")
    assert prove_cached(client, "GET", "key") == b"unsaved"
    redis.kill()
    redis.write_config(key_load_delay=20_000, loading_process_events_interval_bytes=1024)
    redis.launch()
    hearth.wait_for(feed_up=0)
    wait_until(lambda: is_error(reply_to(client, "GET", "key"), "LOADING"), "LOADING")
    redis.call("CONFIG", "SET", "key-load-delay", 0)
    assert prove_cached(client, "GET", "key") == b"old"
    prove_fresh(client, redis, "key")


def test_busy_in_a_script(client, redis):
    redis.call("CONFIG", "SET", "lua-time-limit", 10)
    pass_the_bound()
    assert prove_cached(client, "GET", "key") == b"old"
    redis.connect().send("EVAL", "while true do end", 0)
    wait_until(lambda: is_error(reply_to(redis.control, "PING"), "BUSY"), "BUSY")
    pass_the_bound()
    assert is_error(reply_to(client, "GET", "key"), "BUSY")
    redis.call("SCRIPT", "KILL")
    wait_for_reply(redis.control, "PONG", "PING")
    prove_fresh(client, redis, "key")


def test_busy_when_hearth_starts(start_hearth, redis):
    redis.call("CONFIG", "SET", "lua-time-limit", 10)
    redis.connect().send("EVAL", "while true do end", 0)
    wait_until(lambda: is_error(reply_to(redis.control, "PING"), "BUSY"), "BUSY")
    hearth = start_hearth(redis, feed=False)
    hearth.wait_for_log("BUSY")
    redis.call("SCRIPT", "KILL")
    hearth.wait_for_feed()
    assert redis.info("commandstats")["cmdstat_command"]["calls"] >= 1
    prove_fresh(hearth.connect(), redis, "key")


def test_paused(hearth, client, redis):
    assert prove_cached(client, "GET", "key") == b"old"
    redis.call("CLIENT", "PAUSE", 500, "ALL")
    pass_the_bound()
    assert client.call("GET", "key") == b"old"
    prove_fresh(client, redis, "key")


def test_key_expires_while_writes_are_paused(start_hearth, redis, invalidation):
    """It reads as nil, but is not deleted, so nothing is announced."""
    client = start_hearth(redis, invalidation=invalidation, maxmemory_policy="allkeys-lru",
                          **PATIENT).connect()

    def expire(life):
        redis.call("CLIENT", "UNPAUSE")
        client.call("SET", "key", "brief", "PX", life)
        redis.call("CLIENT", "PAUSE", 60_000, "WRITE")

    cache_until_deadline(client, expire, "GET", "key")
    assert client.call("GET", "key") is None


def test_restart(client, redis):
    assert prove_cached(client, "GET", "key") == b"old"
    redis.restart()
    wait_for_reply(client, None, "GET", "key")
    prove_fresh(client, redis, "key")


def test_tracking_table_overflows(start_redis, start_hearth):
    redis = start_redis(tracking_table_max_keys=10)
    hearth = start_hearth(redis, invalidation="tracking", **BRIEF)
    client = hearth.connect()
    keys = [f"key{number}" for number in range(200)]
    prove_cached(client, "GET", keys[0])
    with counted(hearth, "invalidations", 100):
        assert client.pipeline([("GET", key) for key in keys * 2]) == [None] * 400
    redis.control.pipeline([("SET", key, "new") for key in keys])
    pass_the_bound()
    assert client.pipeline([("GET", key) for key in keys]) == [b"new"] * 200


def test_any_one_connection_is_closed(hearth, redis):
    clients = [hearth.connect(), hearth.connect(protocol=3)]
    for client in clients:
        prove_cached(client, "GET", "key")
    own = str(redis.call("CLIENT", "ID"))
    victims = [row["id"] for row in redis.client_list() if row["id"] != own]
    assert len(victims) >= 3
    for victim in victims:
        redis.control.pipeline([("CLIENT", "KILL", "ID", victim), ("SET", "key", victim)])
        pass_the_bound()
        for client in clients:
            assert client.call("GET", "key") == victim.encode()
            assert prove_cached(client, "GET", "key") == victim.encode()


def test_feed_overflows_its_output_buffer(start_redis, start_hearth):
    redis = start_redis(notify_keyspace_events="KA", client_output_buffer_limit="pubsub 64kb 0 0")
    client = start_hearth(redis, invalidation="keyspace", **BRIEF).connect()
    assert prove_cached(client, "GET", "key") is None
    redis.call("EVAL", "for n = 1, 5000 do redis.call('SET', n, n) end redis.call('SET', 'key', 1)",
               0)
    redis.wait_for_log("output buffer limits")
    pass_the_bound()
    assert client.call("GET", "key") == b"1"
    prove_fresh(client, redis, "key")
