"""The upstream's name is looked up again and again. nss_wrapper stands in for DNS."""

import contextlib
import ctypes.util
import os
import select

import pytest

from harness import TIMEOUT, Closed, free_port, prove_cached, wait_until
from harness.cluster import CALM, SLOTS, Cluster
from harness.freshness import is_error, prove_fresh, reply_to, wait_for_reply
from harness.relay import EVERYTHING, Relay
from harness.story import SECONDS, Story
from harness.upstreams import upstream_row

# Sanitizers replace getaddrinfo themselves, and must be loaded first.
pytestmark = pytest.mark.plain

NAME = "primary.test"
MOVED = "its name leads to 127.0.0.3 in place of 127.0.0.2"
IN_ACCESS = 1


class Hosts:
    """Two servers, which relays put on one port of two loopback addresses."""

    def __init__(self, path, servers, cleanup):
        self.path, self.servers, self.port = path, servers, free_port()
        self.relays = [cleanup.enter_context(Relay(server.port, f"127.0.0.{number}", self.port))
                       for number, server in enumerate(servers, 2)]
        self.changes = 0
        self._write("127.0.0.1 localhost\n")

    def _write(self, text):
        """nss_wrapper rereads the file when its time, in whole seconds, has changed."""
        self.changes += 1
        draft = self.path.with_suffix(".new")
        draft.write_text(text)
        os.utime(draft, (self.changes, self.changes))
        draft.replace(self.path)

    def point_at(self, *indexes):
        self._write("".join(f"127.0.0.{index + 2} {NAME}\n" for index in indexes))

    def show(self, index):
        """As point_at, and waits until somebody has looked the name up."""
        self.point_at(index)
        libc = ctypes.CDLL(None)
        with open(libc.inotify_init(), "rb") as events:
            assert libc.inotify_add_watch(events.fileno(), bytes(self.path), IN_ACCESS) >= 0
            self.changes += 1
            os.utime(self.path, (self.changes, self.changes))
            assert select.select([events], [], [], TIMEOUT)[0], "the name was not looked up"

    def directives(self):
        library = ctypes.util.find_library("nss_wrapper")
        assert library, "libnss-wrapper is not installed"
        environment = {"LD_PRELOAD": library, "NSS_WRAPPER_HOSTS": str(self.path),
                       "NSS_WRAPPER_DISABLE_DEEPBIND": "1"}
        return {"upstream": f"{NAME}:{self.port}", "origins": self.servers,
                "environment": environment}


@pytest.fixture
def hosts(tmp_path, start_redis, cleanup):
    servers = [start_redis(), start_redis()]
    for server, value in zip(servers, ["old", "new"]):
        server.call("SET", "key", value)
    return Hosts(tmp_path / "hosts", servers, cleanup)


def test_resolved_again_on_reconnect(hosts, start_hearth):
    hosts.point_at(0)
    client = start_hearth(**hosts.directives(), upstream_outage="error").connect()
    assert prove_cached(client, "GET", "key") == b"old"
    hosts.point_at(1)
    hosts.relays[0].cut(EVERYTHING)
    wait_for_reply(client, b"new", "GET", "key")
    prove_fresh(client, hosts.servers[1], "key")


def test_link_and_feed_stay_on_the_same_server(hosts, start_hearth):
    """A link to the new address must not be covered by a feed from the old one."""
    hosts.point_at(0)
    hearth = start_hearth(**hosts.directives())
    assert prove_cached(hearth.connect(), "GET", "key") == b"old"
    hosts.point_at(1)
    client = hearth.connect(db=1)
    assert prove_cached(client, "GET", "key") is None
    for server in hosts.servers[::-1]:
        server.connect(db=1).call("SET", "key", server.port)
        if server.port == client.info()["tcp_port"]:
            wait_for_reply(client, b"%d" % server.port, "GET", "key")


def test_resolved_again_on_readonly(hosts, start_hearth):
    old, new = hosts.servers
    hosts.point_at(0)
    hearth = start_hearth(**hosts.directives())
    client = hearth.connect()
    assert prove_cached(client, "GET", "key") == b"old"
    old.call("REPLICAOF", "127.0.0.1", free_port())
    hosts.point_at(1)
    assert is_error(reply_to(client, "SET", "key", "mine"), "READONLY")
    wait_until(lambda: hosts.relays[1].connections() and not hosts.relays[0].connections())
    client = hearth.connect()
    assert client.call("SET", "key", "mine") == "OK"
    assert new.call("GET", "key") == b"mine"
    prove_fresh(client, new, "key")


def test_name_that_does_not_resolve_yet(hosts, start_hearth):
    hearth = start_hearth(**hosts.directives(), feed=False, upstream_outage="error")
    client = hearth.connect()
    reply = reply_to(client, "GET", "key")
    assert is_error(reply, "ERR Hearth ") and NAME in str(reply)
    hosts.point_at(1)
    assert prove_cached(client, "GET", "key") == b"new"


def test_next_address_is_tried_when_one_refuses(hosts, start_hearth):
    hosts.point_at(2, 1)
    client = start_hearth(**hosts.directives()).connect()
    assert prove_cached(client, "GET", "key") == b"new"


def test_a_move_is_followed_though_the_old_server_stays_up(hosts, start_hearth):
    old, new = hosts.servers
    hosts.point_at(0)
    hearth = start_hearth(**hosts.directives())
    story, client, subscriber = Story(hearth), hearth.connect(), hearth.connect()
    subscriber.call("SUBSCRIBE", "news")
    assert prove_cached(client, "GET", "key") == b"old"
    hosts.point_at(1)
    assert subscriber.read_to_end() == b""
    assert client.pipeline([("GET", "key"), ("INCR", "n")]) == [b"new", 1]
    assert (old.call("GET", "n"), new.call("GET", "n")) == (None, b"1")
    prove_fresh(client, new, "key")
    wait_until(lambda: not hosts.relays[0].connections(), "the old server to be left")
    story.expect(f"warning: .*: failover begins: {MOVED}",
                 rf"notice: .*: failover ends after {SECONDS} \({MOVED}\); caching")


def test_a_rotation_is_not_taken_for_a_move(hosts, start_hearth):
    hosts.point_at(0)
    hearth = start_hearth(**hosts.directives())
    client, subscriber = hearth.connect(), hearth.connect()
    subscriber.call("SUBSCRIBE", "news")
    for index in 1, 0:
        hosts.show(index)
    # This one has not seen the name come back, so it tells when a move would have been followed.
    witness = start_hearth(**hosts.directives()).connect()
    witness.call("SUBSCRIBE", "other")
    hosts.point_at(1)
    assert witness.read_to_end() == b""
    witness.server.stop()
    hosts.show(1)
    assert prove_cached(client, "GET", "key") == b"old"
    assert client.call("PUBLISH", "news", "hello") == 1
    assert subscriber.read()[2] == b"hello"


def test_every_address_of_a_sentinel_s_name_is_asked(tmp_path, cleanup, start_redis, start_hearth):
    old, new = start_redis(), start_redis()
    hosts = Hosts(tmp_path / "hosts", [
        start_redis(flags=["--sentinel"], sentinel=[f"monitor main 127.0.0.1 {server.port} 2",
                                                    f"config-epoch main {epoch}"])
        for epoch, server in enumerate([old, new], 1)], cleanup)
    hosts.point_at(0, 1)
    hearth = start_hearth(**hosts.directives(), upstream_mode="sentinel", sentinel_master="main")
    wait_until(lambda: new.address in str(hearth.call("UPSTREAMS")), "the newer epoch to prevail")


def test_every_address_of_a_seed_s_name_is_asked(tmp_path, cleanup, start_redis, start_hearth):
    stranger, node = (start_redis(cluster_enabled=True, cluster_announce_ip="127.0.0.1")
                      for _ in range(2))
    node.call("CLUSTER", "ADDSLOTS", *range(SLOTS))
    hosts = Hosts(tmp_path / "hosts", [stranger, node], cleanup)
    hosts.point_at(0, 1)
    wait_until(lambda: b"cluster_state:ok" in node.call("CLUSTER", "INFO"), "the cluster")
    prove_fresh(start_hearth(**hosts.directives(), upstream_mode="cluster").connect(), node, "key")


def test_a_seed_that_lists_itself_at_an_old_address_is_overruled(start_redis, start_hearth):
    cluster = Cluster(start_redis, replicas=False)
    seed = cluster.nodes[0]
    seed.kill()
    saved = seed.directory / "nodes.conf"
    assert seed.address in saved.read_text()
    saved.write_text(saved.read_text().replace(seed.address, f"127.0.0.9:{seed.port}"))
    seed.write_config(cluster_node_timeout=CALM)
    seed.start()
    cluster.wait_until_healthy()
    hearth = start_hearth(cluster.nodes, upstream_mode="cluster")
    prove_fresh(hearth.connect(), seed, cluster.key_on(seed))
    assert "127.0.0.9" not in str(hearth.call("UPSTREAMS"))


def test_an_outage_that_a_move_ends_takes_two_lines_of_the_log(hosts, start_hearth):
    hosts.point_at(0)
    hearth = start_hearth(**hosts.directives(), workers=2, max_staleness="2s")
    story = Story(hearth)
    hosts.servers[0].kill()
    hearth.wait_for_log("outage begins")
    hosts.point_at(1)
    story.expect(f"warning: upstream {NAME}:.*: outage begins: .",
                 rf"notice: .*: outage ends after {SECONDS} \(.*; {MOVED}\); caching")


def test_a_failover_lasts_until_the_name_has_left_the_demoted_server(hosts, start_hearth):
    def is_written():
        with contextlib.suppress(Closed):
            return reply_to(hearth.connect(), "SET", "key", "mine") == "OK"

    hosts.point_at(0)
    hearth = start_hearth(**hosts.directives(), workers=2, max_staleness="2s")
    story = Story(hearth)
    hosts.servers[0].call("REPLICAOF", "127.0.0.1", free_port())
    assert not is_written()
    wait_until(lambda: upstream_row(hearth)["role"] == "replica", "a feed from the replica")
    hearth.wait_for_feed()
    hosts.point_at(1)
    wait_until(is_written, "the new primary")
    story.expect("warning: .*: failover begins: the server has become a replica",
                 rf"notice: .*: failover ends after {SECONDS} \(.*replica; {MOVED}\); caching")
