"""Where a server lacks something, Hearth uses the best way left, and --check-upstream agrees."""

import pytest

from harness import PATIENT, CommandCounts, is_hit, prove_cached, wait_until
from harness.certificates import Authority
from harness.conversation import commands
from harness.freshness import BRIEF, is_error, pass_the_bound, prove_fresh, reply_to
from harness.imitations import CertificateLogin, lacking
from harness.relay import LINKS, REPLIES
from harness.upstreams import check


@pytest.fixture
def redis(start_redis):
    """With no keyspace notifications."""
    return start_redis(user="app on >pw ~* &* +@all")


@pytest.fixture
def without(redis, cleanup):
    return lambda *words: cleanup.enter_context(lacking(redis, *words))


def test_without_hello_resp2_is_forwarded(start_hearth, redis, without):
    relay = without("HELLO")
    hearth = start_hearth(relay, feed=False, origins=[redis])
    hearth.wait_for_log("HELLO")
    client = hearth.connect()
    assert client.pipeline(commands("SET k zero; GET k; ACL WHOAMI")) == ["OK", b"zero", b"default"]
    assert client.error("AUTH", "app", "wrong").startswith("WRONGPASS")
    assert client.error("HELLO", 3).startswith("ERR unknown command")
    assert client.pipeline(commands("AUTH app pw; SELECT 1; SET k one; ACL WHOAMI")) == [
        "OK", "OK", "OK", b"app"]
    assert client.pipeline(commands("WATCH k; MULTI; GET k; ACL WHOAMI; EXEC"))[-1] == [
        b"one", b"app"]
    assert client.raw("GET", "missing") == b"$-1\r\n"
    assert not any(is_hit(client, "GET", "k") for _ in range(4))
    assert hearth.info()["invalidation_mode"] == "none"
    assert "HELLO" in check(relay.address, 1)


def test_without_hello_a_password_is_still_needed(start_hearth, redis, without):
    redis.call("CONFIG", "SET", "requirepass", "sesame")
    hearth = start_hearth(without("HELLO"), feed=False, upstream_password="sesame")
    assert hearth.connect(password="sesame").call("INCR", "n") == 1
    assert hearth.connect().error("GET", "n").startswith("NOAUTH")
    assert "sesame" not in hearth.log()


@pytest.mark.parametrize("consistency", ["bounded", "strict"])
@pytest.mark.parametrize("words, mode", [
    ("REDIRECT", "broadcast"), ("BCAST", "tracking"), ("REDIRECT BCAST", "tracking"),
    ("RESET", "broadcast"), ("ROLE", "broadcast")])
def test_the_best_mode_left_gives_fresh_hits(start_hearth, redis, without, words, mode,
                                             consistency):
    relay = without(*words.split())
    hearth = start_hearth(relay, origins=[redis], consistency=consistency, **BRIEF)
    for protocol, login in (2, {}), (3, {}), (2, {"user": "app", "password": "pw"}):
        client = hearth.connect(protocol, **login)
        value = prove_cached(client, "GET", "key") or b""
        redis.call("SET", "key", value + b"+")
        if consistency == "bounded":
            pass_the_bound()
        assert client.call("GET", "key") == prove_cached(client, "GET", "key") == value + b"+"
        assert client.pushes == []
    assert hearth.info()["invalidation_mode"] == mode
    assert f"will cache, with invalidation {mode}" in check(relay.address)


@pytest.mark.parametrize("words, options", [
    ("TRACKING", {}), ("BCAST", {"invalidation": "broadcast"})])
def test_with_no_mode_left_hearth_forwards_and_says_so(start_hearth, redis, without, words,
                                                       options):
    relay = without(words)
    hearth = start_hearth(relay, feed=False, origins=[redis], **options)
    assert "will cache nothing" in check(relay.address, 1, **options)
    client = hearth.connect()
    assert not any(is_hit(client, "GET", "key") for _ in range(4))
    hearth.wait_for(invalidation_mode="none", feed_up=0)


def test_tracking_on_the_link_keeps_each_protocol_s_bytes(start_hearth, redis, without, protocol):
    redis.control.pipeline(commands("HSET h f v; ZADD z 1.5 m; SADD s m; SET k v"))
    hearth = start_hearth(without("REDIRECT", "BCAST"), origins=[redis], **PATIENT)
    client, direct = hearth.connect(protocol), redis.connect(protocol)
    for command in commands("""GET k; GET missing; HGETALL h; HGETALL missing; ZSCORE z m;
            ZRANGE z 0 -1 WITHSCORES; SMEMBERS s; HMGET h f g; MGET k missing"""):
        expected = direct.raw(*command)
        assert [client.raw(*command) for _ in range(4)] == [expected] * 4
    assert prove_cached(client, "GET", "k") == b"v"
    prove_cached(client, "HGETALL", "h")


def test_tracking_on_the_link_sees_a_flush_and_own_writes(start_hearth, redis, without, protocol):
    client = start_hearth(without("REDIRECT", "BCAST"), origins=[redis], **BRIEF).connect(protocol)
    prove_cached(client, "GET", "key")
    assert client.pipeline(commands("SET key mine; GET key")) == ["OK", b"mine"]
    assert prove_cached(client, "GET", "key") == b"mine"
    redis.call("FLUSHALL")
    pass_the_bound()
    assert client.call("GET", "key") is None and client.pushes == []


@pytest.mark.parametrize("consistency", ["bounded", "strict"])
def test_a_live_feed_does_not_vouch_for_pushes_held_on_the_link(start_hearth, redis, without,
                                                                protocol, consistency):
    relay = without("REDIRECT", "BCAST")
    hearth = start_hearth(relay, origins=[redis], consistency=consistency, **BRIEF)
    client = hearth.connect(protocol)
    assert prove_cached(client, "GET", "key") is None
    with relay.hold(LINKS, REPLIES, start=b">2") as push:
        redis.call("SET", "key", "new")
        push.wait_for(b"key")
        if consistency == "bounded":
            pass_the_bound()
        client.send("GET", "key")
        counts = CommandCounts(redis)
        wait_until(lambda: counts["ping"] >= 2, "heartbeats")
    assert client.read() == b"new"


def test_without_reset_nobody_inherits_a_login(start_hearth, redis, without):
    redis.call("CONFIG", "SET", "requirepass", "sesame")
    hearth = start_hearth(without("RESET"), origins=[redis], upstream_password="sesame")
    for _ in range(2):
        client = hearth.connect(user="app", password="pw")
        prove_cached(client, "GET", "key")
        assert client.pipeline(commands("WATCH key; MULTI; ACL WHOAMI; EXEC"))[-1] == [b"app"]
        assert hearth.connect().error("GET", "key").startswith("NOAUTH")


def test_without_role_a_sentinel_s_primary_is_accepted(start_redis, start_hearth, redis, without):
    sentinel = start_redis(flags=["--sentinel"],
                           sentinel=f"monitor main 127.0.0.1 {without('ROLE').port} 2")
    options = {"upstream_mode": "sentinel", "sentinel_master": "main"}
    prove_fresh(start_hearth(sentinel, origins=[redis], **options).connect(), redis, "key")
    assert "will cache, with" in check(sentinel.address, **options)


def test_empty_commandstats_count_as_denied(start_hearth, redis, without):
    relay = without("commandstats")
    hearth = start_hearth(relay, origins=[redis])
    prove_fresh(hearth.connect(), redis, "key")
    hearth.wait_for_log("weaker: SWAPDB")
    assert hearth.log().count("weaker") == 1
    assert "SWAPDB" in check(relay.address, None)


def test_a_cluster_node_taken_for_one_server_is_named(start_redis, start_hearth):
    node = start_redis(cluster_enabled=True)
    start_hearth(node, feed=False).wait_for_log("upstream-mode cluster")
    assert "upstream-mode cluster" in check(node.address, 1)


@pytest.mark.parametrize("default, refusal", [("nopass", "NOPERM"), (">sesame", "NOAUTH")])
def test_hearth_s_certificate_lends_no_rights(start_redis, start_hearth, tmp_path, cleanup, default,
                                              refusal):
    login, authority = ("hearth", "own"), Authority(tmp_path)
    redis = start_redis(login=login, user=["hearth on >own ~* &* +@all",
                                           f"default on {default} ~public:* +@all"])
    own = authority.issue("hearth")
    hearth = start_hearth(cleanup.enter_context(CertificateLogin(redis, authority, login)),
                          origins=[redis], upstream_tls_ca_cert_file=authority.certificate,
                          upstream_tls_cert_file=own.certificate, upstream_tls_key_file=own.key)
    for greeting in "PING", "HELLO 3", "SELECT 1", "WATCH public:k", "RESET":
        client = hearth.connect()
        reply_to(client, *greeting.split())
        for command in commands("GET secret; SET secret mine; BLPOP secret 0.01"):
            assert is_error(reply_to(client, *command), refusal), (greeting, command)
    if default == "nopass":
        assert hearth.connect().call("ACL", "WHOAMI") == b"default"
        prove_fresh(hearth.connect(), redis, "public:k")
