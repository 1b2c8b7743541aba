"""hearth --check-upstream, and that the fixes it names do work."""

import re

import pytest

from harness import free_port
from harness.certificates import Authority
from harness.cluster import Cluster
from harness.sentinel import NAME, Sentinels
from harness.upstreams import check, has_vector_sets, way_to_keyspace_mode


def test_a_stock_server_and_the_fix_for_keyspace_mode(start_redis):
    redis = start_redis()
    report = check(redis.address)
    assert re.search(r"Server: (Redis|Valkey) \d+\.\d+\.\d+, a primary", report)
    for line in ("keyspace: not available", "tracking: available", "broadcast: available",
                 "none missing", "will cache, with invalidation broadcast"):
        assert line in report
    assert "will cache nothing" in check(redis.address, 1, invalidation="keyspace")
    redis.call(*re.search(r"CONFIG SET \S+ \w+", report)[0].split())
    assert "will cache, with invalidation keyspace" in check(
        redis.address, invalidation=way_to_keyspace_mode(redis))


def test_enable_is_tried_without_changing_the_server(start_redis):
    redis = start_redis()
    options = {"invalidation": "keyspace", "upstream_notifications": "enable"}
    assert "once Hearth has turned notifications on" in check(redis.address, **options)
    assert redis.call("CONFIG", "GET", "notify-keyspace-events")[1] == b""
    redis.call("ACL", "SETUSER", "default", "-config", "+config|get")
    assert "+config|set" in check(redis.address, 1, **options)


def test_missing_rights_and_their_fix(redis, start_hearth):
    redis.call("ACL", "SETUSER", "proxy", "on", ">sesame", "resetchannels")
    login = {"upstream_user": "proxy", "upstream_password": "sesame"}
    report = check(redis.address, 1, **login)
    assert "Missing right +info: without it, SWAPDB" in report and "sesame" not in report
    redis.call(*re.search(r"ACL SETUSER proxy .*", report)[0].split())
    report = check(redis.address, **login)
    assert "none missing" in report and "not available" not in report
    hearth = start_hearth(redis, **login)
    # The fix grants no keys, which broadcast mode needs where auto passes over keyspace.
    assert hearth.info()["invalidation_mode"] == (
        "tracking" if has_vector_sets(redis) else "keyspace")
    assert not re.search("denied|refused", hearth.log())


def test_a_disabled_command_is_not_blamed_on_the_acl(start_redis):
    report = check(start_redis(rename_command='CONFIG ""').address)
    assert "CONFIG GET notify-keyspace-events fails" in report and "ACL SETUSER" not in report


@pytest.mark.parametrize("login", [{}, {"upstream_password": "mistaken"}])
def test_a_refused_login(start_redis, login):
    report = check(start_redis(requirepass="sesame").address, 1, **login)
    assert "login is refused" in report and "mistaken" not in report


def test_a_server_without_hello(start_redis):
    redis = start_redis(requirepass="sesame", rename_command='HELLO ""')
    report = check(redis.address, 1, upstream_password="sesame")
    assert "does not know HELLO" in report and "sesame" not in report
    assert "sesame" not in check(redis.address, 1, upstream_password="sesame",
                                 upstream_mode="cluster")


def test_an_absent_or_silent_server(redis):
    assert "Connection refused" in check(f"127.0.0.1:{free_port()}", 1)
    with redis.frozen():
        assert "no answer" in check(redis.address, 1, upstream_timeout="100ms")


def test_a_replica(redis, start_redis):
    assert "a replica" in check(start_redis(replicaof=f"127.0.0.1 {redis.port}").address)


def test_tls(start_redis, tmp_path):
    authority, port = Authority(tmp_path), free_port()
    start_redis(tls_port=port, tls_auth_clients=False, **authority.directives(authority.issue("a")))
    url, trust = f"rediss://localhost:{port}", {"upstream_tls_ca_cert_file": authority.certificate}
    assert "(TLS)" in check(url, **trust)
    assert "hostname mismatch" in check(url, 1, upstream_tls_server_name="other.test", **trust)


def test_a_server_that_wants_more_tls(start_redis, tmp_path):
    authority, port = Authority(tmp_path), free_port()
    start_redis(tls_port=port, tls_auth_clients=True, **authority.directives(authority.issue("a")))
    assert "rediss://" in check(f"127.0.0.1:{port}", 1)
    assert "upstream-tls-cert-file" in check(f"rediss://localhost:{port}", 1,
                                             upstream_tls_ca_cert_file=authority.certificate)


def test_a_cluster(start_redis):
    cluster = Cluster(start_redis, replicas=False)
    seeds = f"127.0.0.1:{free_port()} {cluster.nodes[0].address}"
    report = check(seeds, upstream_mode="cluster")
    assert all(node.address in report for node in cluster.nodes)
    assert report.count("will cache, with") == 3 and "Connection refused" in report
    assert "set: upstream-mode cluster" in check(cluster.nodes[0].address, 1)
    cluster.nodes[1].call("ACL", "SETUSER", "default", "-cluster")
    report = check(seeds, 1, upstream_mode="cluster")
    assert "+cluster|nodes" in report and "1 of 3 upstream nodes failed" in report
    assert "+cluster|slots" in check(cluster.nodes[1].address, 1, upstream_mode="cluster")


def test_a_server_that_is_no_cluster(redis):
    assert "cluster support disabled" in check(redis.address, 1, upstream_mode="cluster")


def test_sentinels(start_redis):
    group = Sentinels(start_redis)
    addresses = " ".join(each.address for each in group.sentinels)
    group.sentinels[0].stop()
    report = check(addresses, upstream_mode="sentinel", sentinel_master=NAME)
    assert f"{group.primary.address}\n  Server" in report
    report = check(addresses, 1, upstream_mode="sentinel", sentinel_master="unknown")
    assert "sentinel-master" in report and "no primary was found" in report
    assert "set: upstream-mode sentinel" in check(group.sentinels[1].address, 1)
