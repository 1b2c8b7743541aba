"""A failover that closes no sockets, a server that only paused, and what /readyz says."""

import pytest

from harness import free_port, prove_cached, wait_until
from harness.freshness import prove_fresh
from harness.relay import EVERYTHING, FEEDS, LINKS, REPLIES
from harness.web import fetch

pytest_plugins = ["harness.relay"]

USER = "app on >pw ~* &* +@all"


@pytest.fixture
def redis(start_redis):
    return start_redis(notify_keyspace_events="KEA", user=USER, lua_time_limit=10)


@pytest.fixture
def port():
    return free_port()


@pytest.fixture
def hearth(start_hearth, redis, relay, port):
    return start_hearth(relay, origins=[redis], upstream_timeout="60s",
                        metrics_listen=f"127.0.0.1:{port}")


def wait_for_readiness(port, status):
    wait_until(lambda: fetch(port, "/readyz").status == status, f"/readyz to give {status}")
    assert fetch(port, "/healthz").status == 200


def set_timeout(hearth, duration):
    hearth.call("CONFIG", "SET", "upstream-timeout", duration)


class Crowd:
    """Clients that leave Hearth with a link of every kind."""

    def __init__(self, hearth, redis):
        self.hearth = hearth
        self.subscriber, self.blocked = hearth.connect(), hearth.connect()
        self.subscriber.call("SUBSCRIBE", "news")
        self.blocked.send("BLPOP", "queue", 0)
        redis.wait_for(blocked_clients=1)
        self.idle = [hearth.connect(), hearth.connect(protocol=3),
                     hearth.connect(user="app", password="pw")]
        for client in self.idle:
            prove_cached(client, "GET", "key")
            client.pipeline([("WATCH", "key"), ("UNWATCH",)])

    def assert_moved_to(self, server):
        """A request that met one of the old links would never be answered."""
        assert self.subscriber.read_to_end() == self.blocked.read_to_end() == b""
        set_timeout(self.hearth, "60s")
        self.hearth.wait_for_feed()
        self.hearth.origins = [server]
        for client in *self.idle, self.hearth.connect(user="app", password="pw"):
            assert client.call("INCR", "n") == int(server.call("GET", "n"))
            assert client.pipeline([("WATCH", "key"), ("UNWATCH",)]) == ["OK", "OK"]
            prove_fresh(client, server, "key")


@pytest.mark.parametrize("server", ["same", "other"])
def test_every_kind_of_link_recovers_from_silence(start_hearth, start_redis, redis, relay, server,
                                                  workers):
    new = redis if server == "same" else start_redis(notify_keyspace_events="KEA", user=USER)
    hearth = start_hearth(relay, origins=[redis], upstream_timeout="60s", workers=workers)
    crowd = Crowd(hearth, redis)
    for link in relay.connections(LINKS):
        relay.hold(link)
    for _ in range(2):  # so that no link has spoken later than the feed
        with relay.hold(FEEDS, REPLIES) as heartbeat:
            heartbeat.wait_for(b"\r\n")
    for feed in relay.connections(FEEDS):
        relay.hold(feed)
    relay.upstream_port = new.port
    set_timeout(hearth, "500ms")
    crowd.assert_moved_to(new)


def test_a_new_server_behind_the_feed_ends_every_old_link(hearth, start_redis, redis, relay):
    new = start_redis(notify_keyspace_events="KEA", user=USER)
    crowd = Crowd(hearth, redis)
    relay.upstream_port = new.port
    relay.cut(FEEDS)
    crowd.assert_moved_to(new)
    assert redis.call("GET", "n") is None


@pytest.mark.parametrize("fault", ["frozen server", "lost feed"])
def test_subscribers_outlast_a_fault_that_spares_their_links(hearth, redis, relay, port, fault):
    crowd = Crowd(hearth, redis)
    if fault == "frozen server":
        with redis.frozen():
            set_timeout(hearth, "200ms")
            wait_for_readiness(port, 503)
            hearth.wait_for(feed_up=0)
            set_timeout(hearth, "60s")
    else:
        relay.cut(FEEDS)
    wait_for_readiness(port, 200)
    prove_fresh(hearth.connect(), redis, "key")
    redis.call("PUBLISH", "news", "hello")
    redis.call("RPUSH", "queue", "job")
    assert crowd.subscriber.read() == [b"message", b"news", b"hello"]
    assert crowd.blocked.read() == [b"queue", b"job"]


def test_not_ready_while_the_network_is_silent(hearth, relay, port):
    wait_for_readiness(port, 200)
    with relay.hold(EVERYTHING):
        set_timeout(hearth, "200ms")
        wait_for_readiness(port, 503)
        set_timeout(hearth, "60s")
    wait_for_readiness(port, 200)


def test_not_ready_while_a_script_keeps_redis_busy(hearth, redis, port):
    redis.connect().send("EVAL", "while true do end", 0)
    wait_for_readiness(port, 503)
    redis.call("SCRIPT", "KILL")
    wait_for_readiness(port, 200)


def test_not_ready_while_redis_loads(hearth, redis, port):
    redis.call("CONFIG", "SET", "rdbcompression", "no")
    redis.call("DEBUG", "POPULATE", 20_000, "ballast", 1100)
    redis.call("SAVE")
    redis.kill()
    redis.write_config(key_load_delay=2000, loading_process_events_interval_bytes=1024)
    redis.launch()
    wait_until(lambda: "LOADING" in hearth.info()["invalidation_reason"], "the reason")
    assert fetch(port, "/readyz").status == 503
    redis.call("CONFIG", "SET", "key-load-delay", 0)
    wait_for_readiness(port, 200)
    hearth.wait_for_log("outage ends after .*LOADING")
    assert hearth.log().count("outage begins") == 1


@pytest.mark.parametrize("how", ["maxclients", "hanging up"])
def test_not_ready_while_connections_are_turned_away(hearth, redis, relay, port, how):
    if how == "maxclients":
        redis.call("CONFIG", "SET", "maxclients", 1)
    else:
        relay.upstream_port = free_port()
    relay.cut(EVERYTHING)
    wait_for_readiness(port, 503)
    for _ in range(2):
        attempts = relay.accepted
        wait_until(lambda: fetch(port, "/readyz").status == 200 or relay.accepted > attempts)
        assert fetch(port, "/readyz").status == 503
    redis.call("CONFIG", "SET", "maxclients", 100)
    relay.upstream_port = redis.port
    wait_for_readiness(port, 200)
