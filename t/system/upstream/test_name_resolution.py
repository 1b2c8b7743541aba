"""The upstream's name is looked up again when it may have moved. nss_wrapper stands in for DNS."""

import ctypes.util
import os

import pytest

from harness import free_port, prove_cached, wait_until
from harness.freshness import is_error, prove_fresh, reply_to, wait_for_reply
from harness.relay import EVERYTHING, Relay

# Sanitizers replace getaddrinfo themselves, and must be loaded first.
pytestmark = pytest.mark.plain

NAME = "primary.test"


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
    client = start_hearth(**hosts.directives()).connect()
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
    hearth = start_hearth(**hosts.directives(), feed=False)
    client = hearth.connect()
    reply = reply_to(client, "GET", "key")
    assert is_error(reply, "ERR Hearth ") and NAME in str(reply)
    hosts.point_at(1)
    assert prove_cached(client, "GET", "key") == b"new"


def test_next_address_is_tried_when_one_refuses(hosts, start_hearth):
    hosts.point_at(2, 1)
    client = start_hearth(**hosts.directives()).connect()
    assert prove_cached(client, "GET", "key") == b"new"
