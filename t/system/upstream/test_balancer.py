"""One address that leads to several servers, as a balancer over replicas does."""

import pytest

from harness import is_hit, wait_until
from harness.freshness import BRIEF, pass_the_bound, prove_fresh
from harness.imitations import Balancer
from harness.relay import Relay
from harness.upstreams import check

SETTINGS = {"notify_keyspace_events": "KEA", "user": "app on >pw ~* &* +@all -info"}
LOGINS = pytest.mark.parametrize("login", [{}, {"user": "app", "password": "pw"}],
                                 ids=["with info", "without info"])


class Replicas:
    """Two, each of which can be made to lag."""

    def __init__(self, start_redis, cleanup):
        self.primary = start_redis(repl_diskless_sync=False)
        self.primary.call("SET", "key", "old")
        self.wires = [cleanup.enter_context(Relay(self.primary.port)) for _ in range(2)]
        self.servers = [start_redis(replicaof=f"127.0.0.1 {wire.port}", **SETTINGS)
                        for wire in self.wires]
        self.balancer = cleanup.enter_context(Balancer(self.servers))
        self.wait_for(b"old", *self.servers)

    @staticmethod
    def wait_for(value, *servers):
        wait_until(lambda: all(each.control.pipeline([("GET", "key")]) == [value]
                               for each in servers), "replication")


@pytest.fixture
def replicas(start_redis, cleanup):
    return Replicas(start_redis, cleanup)


def read_often(clients):
    return {client.call("GET", "key") for client in clients for _ in range(4)}


@LOGINS
def test_the_bound_holds_behind_a_balancer(start_hearth, replicas, invalidation, login):
    hearth = start_hearth(replicas.balancer, feed=False, origins=replicas.servers,
                          invalidation=invalidation, **BRIEF)
    wait_until(lambda: hearth.info()["feed_up"] or "several servers" in hearth.log(), "a feed")
    clients = [hearth.connect(protocol, **login) for protocol in (2, 3)]
    assert read_often(clients) == {b"old"}
    for early in 0, 1:
        value = b"new%d" % early
        late, = replicas.wires[1 - early].connections()
        with replicas.wires[1 - early].hold(late):
            replicas.primary.call("SET", "key", value)
            replicas.wait_for(value, replicas.servers[early])
            pass_the_bound()
            read_often(clients)
        replicas.wait_for(value, *replicas.servers)
        pass_the_bound()
        assert read_often(clients) == {value}

    for db in 1, 2, 3:  # more links, in case all so far have reached the feed's server
        read_often([hearth.connect(db=db, **login)])
    hearth.wait_for_log("several servers")
    hearth.wait_for(invalidation_mode="none", feed_up=0)
    assert "several servers" in hearth.info()["invalidation_reason"]
    assert not any(is_hit(client, "GET", "key") for client in clients * 4)


@LOGINS
def test_a_balancer_over_one_server_costs_no_hits(start_hearth, start_redis, cleanup, invalidation,
                                                  login):
    redis = start_redis(**SETTINGS)
    hearth = start_hearth(cleanup.enter_context(Balancer([redis])), origins=[redis],
                          invalidation=invalidation)
    prove_fresh(hearth.connect(**login), redis, "key")
    assert "several servers" not in hearth.log()


def test_check_upstream_sees_the_balancer(replicas):
    report = check(replicas.balancer.address, 1)
    assert "several servers" in report and "will cache, with" not in report
