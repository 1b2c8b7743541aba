"""A primary and its replica, watched by three real Sentinels."""

import contextlib

from .ports import free_port
from .waiting import wait_until
from .wire import ReplyError

NAME = "main"
# A primary is given up on quickly only once it is dead, whatever the load on the machine.
HASTY, CALM = 300, 30_000


class Sentinels:
    """
    `start_redis(**directives)` starts each process. `password` is the data servers', and
    `sentinel_password` the Sentinels' own. With `tls`, which holds their tls-* directives, all talk
    to each other by TLS, and keep a plain port for the harness.
    """

    def __init__(self, start_redis, tls=None, password=None, sentinel_password=None, **directives):
        self._start_redis, self._tls = start_redis, tls
        if password:
            directives.update(requirepass=password, masterauth=password)
        self.primary = self._start(repl_diskless_sync=False, **directives)
        self.replica = self._start(replicaof=f"127.0.0.1 {public_port(self.primary)}", **directives)
        self.servers = [self.primary, self.replica]
        wait_until(lambda: self.replica.info()["master_link_status"] == "up", "the replica to sync")
        ports = [free_port() for _ in range(3)]
        self.sentinels = [self._start_sentinel(port, ports, password, sentinel_password)
                          for port in ports]

    def _start(self, public=None, **directives):
        public = public or free_port()
        if self._tls:
            return self._start_redis(tls_port=public, tls_replication=True, **self._tls,
                                     **directives)
        return self._start_redis(port=public, **directives)

    def _start_sentinel(self, port, ports, password, own_password):
        """It is told of all the others, which would take seconds to discover."""
        lines = [
            f"myid {port:040}",
            f"monitor {NAME} 127.0.0.1 {public_port(self.primary)} 2",
            f"down-after-milliseconds {NAME} {CALM}",
            f"failover-timeout {NAME} 5000",
            f"known-replica {NAME} 127.0.0.1 {public_port(self.replica)}",
            *(f"known-sentinel {NAME} 127.0.0.1 {peer} {peer:040}" for peer in ports
              if peer != port),
            *([f"auth-pass {NAME} {password}"] if password else []),
        ]
        login = {"requirepass": own_password} if own_password else {}
        return self._start(port, flags=["--sentinel"], sentinel=lines, **login)

    def directives(self):
        """What start_hearth needs."""
        return {"upstream": [f"127.0.0.1:{public_port(each)}" for each in self.sentinels],
                "origins": self.servers, "upstream_mode": "sentinel", "sentinel_master": NAME}

    def wait_for_replica(self):
        offset = self.primary.info()["master_repl_offset"]
        wait_until(lambda: self.replica.info()["slave_repl_offset"] >= offset, "the replica")

    def force_failover(self):
        """The old primary lives on, and for some seconds still thinks that it is one."""
        def accepted():
            try:
                return self.sentinels[0].call("SENTINEL", "FAILOVER", NAME)
            except ReplyError:  # it has yet to hear from the replica
                return False

        wait_until(accepted, "SENTINEL FAILOVER to be accepted")
        self._wait_for_switch()

    def kill_primary(self):
        self.primary.kill()
        for sentinel in self.sentinels:
            sentinel.call("SENTINEL", "SET", NAME, "down-after-milliseconds", HASTY)
        self._wait_for_switch()
        for sentinel in self.sentinels:
            sentinel.call("SENTINEL", "SET", NAME, "down-after-milliseconds", CALM)

    def _wait_for_switch(self):
        wanted = b"%d" % public_port(self.replica)
        wait_until(lambda: all(each.call("SENTINEL", "GET-MASTER-ADDR-BY-NAME", NAME)[1] == wanted
                               for each in self.sentinels), "a failover", timeout=60)
        self.primary, self.replica = self.replica, self.primary
        with contextlib.suppress(OSError):  # the promotion closed the harness's connection too
            self.primary.call("PING")

    def watch_instead(self, server):
        """Changes the primary with no +switch-master."""
        for sentinel in self.sentinels:
            sentinel.control.pipeline([("SENTINEL", "REMOVE", NAME),
                                       ("SENTINEL", "MONITOR", NAME, "127.0.0.1", server.port, 2)])


def public_port(server):
    return server.directives.get("tls_port", server.port)
