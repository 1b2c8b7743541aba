"""Changing the configuration of a running Hearth: SIGHUP, RELOAD and CONFIG SET."""

import signal
import socket
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from harness import PATIENT, Hearth, ReplyError, free_port, is_hit, prove_cached, wait_until
from harness.web import fetch


@pytest.fixture
def hearth(start_hearth, redis):
    return start_hearth(redis, **PATIENT)


def reload(hearth, text="", **changes):
    hearth.write_config(text, **changes)
    assert hearth.call("RELOAD") == "OK"


def setting(hearth, name):
    return hearth.call("CONFIG", "GET", name)[1].decode()


def assert_closed(port):
    with pytest.raises(ConnectionRefusedError):
        socket.create_connection(("127.0.0.1", port))


def test_sighup_applies_the_file_under_the_flags_and_keeps_the_tier(start_hearth, redis):
    hearth = start_hearth(redis, flags=["--hz", "30"], **PATIENT)
    client = hearth.connect()
    prove_cached(client, "GET", "k")
    hearth.write_config(hz=50, maxmemory="64mb", maxmemory_policy="allkeys-lfu",
                        admin_password="sesame")
    hearth.signal(signal.SIGHUP)
    hearth.wait_for(config_reloads=1, configured_hz=30, maxmemory=64 << 20)
    assert is_hit(client, "GET", "k")
    hearth.wait_for_log("configuration reloaded")
    assert 'maxmemory-policy changed from "adaptive" to "allkeys-lfu"' in hearth.log()
    assert "admin-password changed" in hearth.log() and "sesame" not in hearth.log()


@pytest.mark.parametrize("line, cause", [
    ("maxmemroy 1mb", r"server\.conf.*\d+.*maxmemroy"),
    ("logfile missing/hearth.log", "cannot open the log file"),
    ("metrics-listen 127.0.0.1:{busy}", "Address already in use"),
    ("tls-listen unix:tls.sock\ntls-cert-file no.pem\ntls-key-file no.pem", "no.pem.*No such file"),
])
def test_a_bad_file_changes_nothing(hearth, client, cleanup, line, cause):
    busy = cleanup.enter_context(socket.create_server(("127.0.0.1", 0))).getsockname()[1]
    prove_cached(client, "GET", "k")
    before, port = hearth.call("CONFIG", "GET", "*"), free_port()
    hearth.write_config(line.format(busy=busy), hz=50, listen=f"127.0.0.1:{port}")
    with pytest.raises(ReplyError, match=cause):
        hearth.call("RELOAD")
    hearth.wait_for_log(f"reload failed.*{cause}")
    hearth.wait_for(config_reloads=0, config_reload_failures=1, config_last_reload_failed=1)
    assert hearth.call("CONFIG", "GET", "*") == before
    assert_closed(port)
    assert is_hit(client, "GET", "k") and hearth.connect().call("PING") == "PONG"


def test_workers_needs_a_restart(hearth):
    reload(hearth, workers=2, hz=50)
    hearth.wait_for_log("workers keeps its old value.*restart")
    hearth.wait_for(workers=1, configured_hz=50)
    with pytest.raises(ReplyError, match="workers needs a restart"):
        hearth.call("CONFIG", "SET", "workers", 2)


def test_config_set_is_all_or_nothing_and_does_not_read_the_file(hearth):
    hearth.write_config("nonsense")
    with pytest.raises(ReplyError, match="maxmemory"):
        hearth.call("CONFIG", "SET", "hz", 40, "maxmemory", "plenty")
    with pytest.raises(ReplyError, match="sentinel-master"):
        hearth.call("CONFIG", "SET", "hz", 40, "upstream-mode", "sentinel")
    assert setting(hearth, "hz") == "10"
    hearth.call("CONFIG", "SET", "HZ", 40, "maxmemory", "1gb")
    hearth.wait_for(configured_hz=40, maxmemory=1 << 30)


def test_config_set_lasts_until_the_file_changes_that_directive(hearth):
    hearth.call("CONFIG", "SET", "hz", 40, "maxclients", 50)
    reload(hearth, hz=20)
    assert (setting(hearth, "hz"), setting(hearth, "maxclients")) == ("20", "50")


def test_a_lower_memory_limit_evicts(start_hearth, redis, workers):
    hearth = start_hearth(redis, workers=workers, maxmemory_policy="allkeys-lru", **PATIENT)
    redis.call("DEBUG", "POPULATE", 3000, "key", 1000)
    for _ in range(workers):
        hearth.connect().pipeline([("GET", f"key:{i}") for i in range(3000)])
    assert hearth.info()["used_memory"] > 2 << 20
    reload(hearth, maxmemory="1mb")
    wait_until(lambda: hearth.info()["used_memory"] <= 1 << 20, "eviction")
    assert hearth.call("DBSIZE") > 100


def test_patterns_consistency_and_limits_are_live(hearth, client):
    prove_cached(client, "GET", "session:1")
    reload(hearth, no_cache_keys="session:*", consistency="strict", maxclients=1)
    assert not any(is_hit(client, "GET", "session:1") for _ in range(5))
    prove_cached(client, "GET", "page:1")
    waits = hearth.info()["fence_waits"]
    assert is_hit(client, "GET", "page:1") and hearth.info()["fence_waits"] > waits
    assert hearth.connect().read_to_end() == b"-ERR max number of clients reached\r\n"
    reload(hearth, timeout=1)
    assert client.read_to_end() == b""


def test_listeners_come_go_and_change_their_job(hearth, client):
    client.call("PING")
    port, path = free_port(), hearth.directory / "data.sock"
    reload(hearth, listen=[f"localhost:{port}", "unix:data.sock"])
    assert_closed(hearth.port)
    for each in client, hearth.connect(address=port), hearth.connect(address=path):
        assert each.call("SET", "k", "v") == "OK"

    # The same socket under another name, which overlaps the one that is still open.
    reload(hearth, listen=f"127.0.0.1:{port}")
    assert hearth.connect(address=port).call("GET", "k") == b"v" and not path.exists()
    reload(hearth, listen=hearth.address, metrics_listen=f"127.0.0.1:{port}")
    assert fetch(port, "/healthz").status == 200
    reload(hearth, listen=f"127.0.0.1:{port}", metrics_listen=None)
    assert hearth.connect(address=port).call("GET", "k") == b"v"


def test_a_second_hearth_cannot_share_a_port_even_after_a_reload(hearth, redis, make_server):
    reload(hearth, listen=f"localhost:{hearth.port}")
    second = make_server(Hearth, redis, listen=f"localhost:{hearth.port}")
    second.launch()
    assert second.process.wait() == 1
    second.kill()
    assert f"cannot listen on localhost:{hearth.port}: Address already in use" in second.log()


def test_the_log_is_reopened(start_hearth, redis):
    hearth = start_hearth(redis, logfile="hearth.log")
    log = hearth.directory / "hearth.log"
    wait_until(lambda: "ready to accept connections" in log.read_text(), "the first line")
    rotated = log.rename(log.with_suffix(".1"))
    reload(hearth)
    wait_until(lambda: "configuration reloaded" in log.read_text(), "the new file")
    assert "reloaded" not in rotated.read_text()
    reload(hearth, logfile=None)
    hearth.wait_for_log("logfile changed")


def test_a_new_upstream_drops_the_tier_and_lets_requests_finish(hearth, client, redis, start_redis):
    other = start_redis()
    redis.call("SET", "k", "old")
    other.call("SET", "k", "new")
    assert prove_cached(client, "GET", "k") == b"old"
    writer = hearth.connect()
    writer.call("PING")
    with redis.frozen():
        hearth.submit(writer, ("INCR", "n"))
        reload(hearth, upstream=other.address)
        assert client.call("GET", "k") == b"new"
    assert writer.read() == 1
    assert writer.call("GET", "n") is None and redis.call("GET", "n") == b"1"
    hearth.origins = [other]
    assert prove_cached(client, "GET", "k") == b"new"
    wait_until(lambda: len(redis.client_list()) == 1, "the old upstream to be left")


def test_new_credentials_bring_the_feed_up(start_redis, start_hearth):
    redis = start_redis(requirepass="sesame")
    hearth = start_hearth(redis, feed=False, upstream_password="mistaken")
    client = hearth.connect(password="sesame")
    assert client.call("GET", "k") is None and hearth.info()["feed_up"] == 0
    reload(hearth, upstream_password="sesame")
    assert prove_cached(client, "GET", "k") is None
    assert "sesame" not in hearth.log() and "mistaken" not in hearth.log()


def count_up(hearth, stop):
    client, acknowledged = hearth.connect(), 0
    while not stop.is_set():
        assert client.pipeline([("INCR", "n"), ("GET", "k")] * 5)[1::2] == [b"v"] * 5
        acknowledged += 5
    return acknowledged


def reload_variously(hearth, turn):
    hearth.write_config(
        "nonsense" if turn % 3 == 2 else "", maxmemory=f"{1 + turn}mb", hz=1 + turn,
        maxmemory_policy=["adaptive", "allkeys-lru", "volatile-ttl", "allkeys-lfu"][turn % 4],
        consistency=["bounded", "strict"][turn % 2], no_cache_keys="k" if turn % 5 == 0 else None,
        invalidation=["keyspace", "tracking", "broadcast"][turn // 10 % 3],
        listen=[hearth.address, f"unix:{turn % 2}.sock"])
    hearth.signal(signal.SIGHUP)
    failures = (turn + 1) // 3
    hearth.wait_for(config_reloads=turn + 1 - failures, config_reload_failures=failures)


def test_a_hundred_reloads_under_load(start_hearth, redis, workers):
    hearth = start_hearth(redis, workers=workers, **PATIENT)
    redis.call("SET", "k", "v")
    subscriber, blocked, stop = hearth.connect(), hearth.connect(), threading.Event()
    subscriber.call("SUBSCRIBE", "news")
    blocked.send("BLPOP", "queue", 0)
    redis.wait_for(blocked_clients=1)
    with ThreadPoolExecutor(2) as pool:
        counters = [pool.submit(count_up, hearth, stop) for _ in range(2)]
        try:
            for turn in range(100):
                reload_variously(hearth, turn)
                redis.call("PUBLISH", "news", turn)
                assert subscriber.read() == [b"message", b"news", b"%d" % turn]
        finally:
            stop.set()
    assert int(redis.call("GET", "n")) == sum(counter.result() for counter in counters) > 0
    redis.call("RPUSH", "queue", "job")
    assert blocked.read() == [b"queue", b"job"]
    assert hearth.info()["total_connections_received"] == 4
