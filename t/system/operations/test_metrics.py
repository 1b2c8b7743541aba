"""The HTTP port's metrics and health checks, and Prometheus's tools against Hearth."""

import contextlib
import json
import re
import subprocess
from pathlib import Path

import pytest

from harness import PATIENT, ROOT, free_port, prove_cached, run, spawn, wait_until
from harness.web import fetch, samples

ALERTS = ROOT / "etc/hearth-alerts.yml"


@pytest.fixture
def port():
    return free_port()


@pytest.fixture
def hearth(start_hearth, redis, port):
    return start_hearth(redis, metrics_listen=f"127.0.0.1:{port}", **PATIENT)


def test_metrics_pass_promtool_and_agree_with_info(hearth, client, redis, port):
    client.call("SET", "private-name", "v")
    prove_cached(client, "GET", "private-name")
    client.pipeline([("GET", "private-name")] * 7)
    response, info = fetch(port, "/metrics?ignored=1"), hearth.info()
    run(["promtool", "check", "metrics"], input=response.text)
    assert response.headers["Content-Type"].startswith("text/plain; version=0.0.4")
    assert "private-name" not in response.text
    metrics = samples(response.text)
    assert all(name.startswith("hearth_") for name in metrics)
    assert metrics["hearth_keyspace_hits_total"] == info["keyspace_hits"] >= 8
    assert metrics['hearth_misses_total{reason="absent"}'] == info["miss_absent"] >= 1
    assert metrics["hearth_commands_processed_total"] == info["total_commands_processed"]
    assert metrics["hearth_memory_max_bytes"] == info["maxmemory"]
    assert metrics["hearth_keys"] == metrics[f'hearth_upstream_up{{node="{redis.address}"}}'] == 1


def test_latency_histogram(hearth, client, port):
    def buckets():
        metrics = samples(fetch(port, "/metrics").text)
        counts = {float(name.split('"')[1]): count for name, count in metrics.items()
                  if name.startswith("hearth_upstream_latency_seconds_bucket")}
        assert list(counts.values()) == sorted(counts.values())
        assert counts[float("inf")] == metrics["hearth_upstream_latency_seconds_count"]
        return counts, metrics["hearth_upstream_latency_seconds_sum"]

    client.call("DEBUG", "SLEEP", 0.25)
    counts, total = buckets()
    assert counts[float("inf")] > counts[0.2048]
    assert 0.25 <= total < 60


def test_health_and_readiness_follow_the_upstream(hearth, redis, port):
    assert [fetch(port, path).status for path in ("/healthz", "/readyz")] == [200, 200]
    redis.stop()
    wait_until(lambda: fetch(port, "/readyz").status == 503, "not to be ready")
    assert fetch(port, "/healthz").status == 200
    assert samples(fetch(port, "/metrics").text)["hearth_feed_up"] == 0
    redis.start()
    wait_until(lambda: fetch(port, "/readyz").status == 200, "to be ready")


def test_readiness_returns_after_one_failed_connection(hearth, client, redis, port):
    hearth.call("CONFIG", "SET", "upstream-outage", "error")
    client.call("PING")
    redis.call("CONFIG", "SET", "port", free_port())
    assert "cannot reach" in str(client.error("BLPOP", "q", 1))
    assert fetch(port, "/readyz").status == 503
    redis.call("CONFIG", "SET", "port", redis.port)
    wait_until(lambda: fetch(port, "/readyz").status == 200, "to be ready")


def test_other_requests_are_refused(hearth, port):
    assert fetch(port, "/../etc/passwd").status == 404
    assert fetch(port, "/metrics", "POST").status in (405, 501)
    assert fetch(port, "/metrics", headers={"Content-Length": "100"}).status == 413
    assert fetch(port, "/metrics", headers={"X": "x" * 17_000}).status in (400, 413)
    head = hearth.connect(address=port)
    head.write(b"HEAD /metrics HTTP/1.1\r\nHost: localhost\r\n\r\n")
    assert re.fullmatch(rb"HTTP/1.1 200 OK\r\n(.+\r\n)+\r\n", head.read_to_end())


def bytes_read(server):
    return int(re.search(r"rchar: (\d+)", Path(f"/proc/{server.pid}/io").read_text())[1])


def test_an_endless_request_is_cut_off_though_it_never_pauses(hearth, port):
    endless = hearth.connect(address=port)
    before = bytes_read(hearth)
    with hearth.frozen():
        endless.write(b"GET / HTTP/1.1\r\nTransfer-Encoding: chunked\r\n\r\n" + b"0" * 100_000)
    with pytest.raises(ConnectionError):
        for _ in range(1000):
            endless.write(b"0" * 100_000)
    assert bytes_read(hearth) - before < 60_000
    assert fetch(port, "/healthz").status == 200


def test_stalled_connections_are_limited_in_number_and_time(hearth, port):
    stalled = [hearth.connect(address=port) for _ in range(200)]
    stalled[-1].write(b"GET /metr")
    assert fetch(port, "/healthz").status == 200
    assert len(list(Path(f"/proc/{hearth.pid}/fd").iterdir())) < 120
    assert stalled[-1].read_to_end() == b""


@pytest.mark.parametrize("alert, series", [
    (None, {"feed_up": "1x40", "memory_used_bytes": "99x40", "memory_max_bytes": "0x40",
            "memory_fragmentation_ratio": "5x40", "memory_resident_bytes": "5000000x40",
            "memory_allocated_bytes": "1000000x40"}),
    ("HearthUpstreamDown", {"upstream_up": "0x40"}),
    ("HearthFeedDown", {"feed_up": "0x40"}),
    (None, {"feed_up": "0x40", "cache_mode_on": "0x40", 'upstream_feed_up{node="a"}': "0x40"}),
    (None, {"feed_up": "1x40", 'upstream_lease_seconds{node="a"}': "0x40"}),
    *((alert, {"feed_up": "0x40", "cache_mode_on": "1x40",
               'upstream_feed_up{node="a"}': "0x40", 'upstream_stepped_aside{node="a"}': "1x40",
               'upstream_feed_up{node="b"}': other, 'upstream_stepped_aside{node="b"}': "0x40"})
      for alert, other in [("HearthSteppedAside", "1x40"),
                           ("HearthSteppedAside HearthFeedDown", "0x40")]),
    (None, {"upstream_stepped_aside": "0x30 1x10"}),
    ("HearthVerificationFailed", {"verification_failures_total": "0x30 1x10"}),
    ("HearthVerificationFailed", {"verification_failures_total": "_x30 1x10",
                                  "uptime_seconds": "_x30 10+60x10"}),
    (None, {"verification_failures_total": "0x5 1x35", "uptime_seconds": "0+60x40"}),
    ("HearthCertificateExpiring", {"tls_certificate_expiry_timestamp_seconds": "1100000x40"}),
    (None, {"tls_certificate_expiry_timestamp_seconds": "1300000x40"}),
    ("HearthMemoryOverLimit", {"memory_used_bytes": "120x40", "memory_max_bytes": "100x40"}),
    ("HearthEvictionRateHigh", {"evicted_keys_total": "0+60000x40",
                                "keyspace_hits_total": "0+60000x40"}),
    ("HearthFragmentationHigh", {"memory_fragmentation_ratio": "2x40",
                                 "memory_resident_bytes": "2000000000x40",
                                 "memory_allocated_bytes": "1000000000x40"}),
    ("HearthLazyFreeBacklog", {"lazyfree_pending_objects": "5000x40"}),
    ("HearthReloadFailed", {"config_last_reload_failed": "1x40"})])
def test_alerts_fire(tmp_path, alert, series):
    case = {
        "interval": "1m",
        "input_series": [{"series": f"hearth_{name}", "values": values}
                         for name, values in series.items()],
        "promql_expr_test": [{
            "expr": 'count by (alertname) (ALERTS{alertstate="firing"})', "eval_time": "35m",
            "exp_samples": [{"labels": f'{{alertname="{name}"}}', "value": 1}
                            for name in (alert or "").split()]}],
    }
    path = tmp_path / "test.yml"
    path.write_text(json.dumps({"rule_files": [str(ALERTS)], "tests": [case]}))
    run(["promtool", "test", "rules", path])


def test_redis_exporter_reads_the_admin_port(start_hearth, redis, port, cleanup):
    hearth = start_hearth(redis, admin_password="sesame", **PATIENT)
    prove_cached(hearth.connect(), "GET", "k")
    exporter = cleanup.enter_context(spawn(
        ["prometheus-redis-exporter", "-redis.addr", f"127.0.0.1:{hearth.admin_port}",
         "-redis.password", "sesame", "-web.listen-address", f"127.0.0.1:{port}"],
        stderr=subprocess.PIPE, text=True))
    cleanup.callback(exporter.kill)

    def scrape():
        with contextlib.suppress(ConnectionError):
            return samples(fetch(port, "/metrics").text)

    metrics = wait_until(scrape, "the exporter")
    assert metrics["redis_up"] == metrics['redis_db_keys{db="db0"}'] == 1
    assert metrics["redis_keyspace_hits_total"] == hearth.info()["keyspace_hits"]
    assert metrics["redis_config_maxmemory"] == metrics["redis_memory_max_bytes"] == 256 << 20
    exporter.kill()
    assert "level=error" not in exporter.stderr.read()
