"""A Redis Cluster of real processes, and the steps of moving a slot."""

import binascii
import contextlib
import itertools

from .ports import free_port
from .servers import Redis
from .waiting import wait_until

SLOTS = 16384
# Gossip is paced by the node timeout. It is short only while something has to be agreed on, so
# that a busy machine does not cause a failover of its own.
HASTY, CALM = 500, 30_000


def slot_of(key):
    tag = key.partition("{")[2].partition("}")
    return binascii.crc_hqx((tag[0] if tag[0] and tag[1] else key).encode(), 0) % SLOTS


class Cluster:
    """
    `start_redis(**directives)` starts each node. With `tls`, which holds their tls-* directives,
    nodes announce a TLS port, and keep the plain one for the harness.
    """

    def __init__(self, start_redis, replicas=True, tls=None, **directives):
        def start():
            secure = {**tls, "tls_port": free_port(), "tls_cluster": True} if tls else {}
            return start_redis(cluster_enabled=True, cluster_node_timeout=HASTY,
                               cluster_require_full_coverage=False, repl_diskless_sync=False,
                               cluster_replica_validity_factor=0, cluster_replica_no_failover=True,
                               cluster_allow_replica_migration=False, **secure, **directives)

        self._start_node = start
        self.nodes = [start() for _ in range(6 if replicas else 3)]
        self.ids = {node: node.call("CLUSTER", "MYID").decode() for node in self.nodes}
        self.primaries = self.nodes[:3]
        self.replicas = dict(zip(self.primaries, self.nodes[3:]))
        self.owners = [self.primaries[slot * 3 // SLOTS] for slot in range(SLOTS)]
        self._form()
        self.configure("cluster-node-timeout", CALM)
        self.configure("cluster-replica-no-failover", "no")

    def _form(self):
        for epoch, node in enumerate(self.nodes, 1):
            node.call("CLUSTER", "SET-CONFIG-EPOCH", epoch)
        for primary in self.primaries:
            primary.call("CLUSTER", "ADDSLOTS", *self.slots_of(primary))
        for node, other in itertools.combinations(self.nodes, 2):
            node.call("CLUSTER", "MEET", "127.0.0.1", other.directives.get("tls_port", other.port))
        self._wait_for_all(lambda view: all(name in view for name in self.ids.values()))
        for primary, replica in self.replicas.items():
            replica.call("CLUSTER", "REPLICATE", self.ids[primary])
        self._wait_for_all(lambda view: view.count("slave") == len(self.replicas)
                           and ",fail" not in view)
        for replica in self.replicas.values():
            wait_until(lambda: replica.info()["master_link_status"] == "up", "a replica to sync")
        self.wait_until_healthy()

    def _running(self):
        return [node for node in self.nodes if node.running]

    def _wait_for_all(self, agrees):
        wait_until(lambda: all(agrees(node.call("CLUSTER", "NODES").decode())
                               for node in self._running()), "the nodes to agree")

    def wait_until_healthy(self):
        wait_until(lambda: all(b"cluster_state:ok" in node.call("CLUSTER", "INFO")
                               for node in self._running()), "cluster_state:ok")

    def configure(self, name, value):
        for node in self._running():
            node.call("CONFIG", "SET", name, value)

    def add_node(self):
        """A primary with no slots, which all the others know."""
        node = self._start_node()
        self.ids[node] = node.call("CLUSTER", "MYID").decode()
        for other in self.nodes:
            node.call("CLUSTER", "MEET", "127.0.0.1", other.directives.get("tls_port", other.port))
        self.nodes.append(node)
        self._wait_for_all(lambda view: all(name in view for name in self.ids.values()))
        node.call("CONFIG", "SET", "cluster-node-timeout", CALM)
        self.wait_until_healthy()
        return node

    def slots_of(self, node):
        return [slot for slot, owner in enumerate(self.owners) if owner is node]

    def owner(self, key):
        return self.owners[slot_of(key)]

    def other_primary(self, key):
        return self.primaries[self.primaries.index(self.owner(key)) - 1]

    def key_on(self, node, name="key"):
        return next(key for n in itertools.count() if self.owner(key := f"{name}{n}") is node)

    def key_on_each(self, name="key"):
        return [self.key_on(primary, name) for primary in self.primaries]

    def begin_move(self, key, target=None):
        """Starts to move the key's slot to another primary."""
        return Move(self, slot_of(key), self.owner(key), target or self.other_primary(key))

    def move(self, key):
        move = self.begin_move(key)
        move.finish()

    def wait_for_replica(self, primary):
        offset = primary.info()["master_repl_offset"]
        wait_until(lambda: self.replicas[primary].info()["slave_repl_offset"] >= offset,
                   "the replica to catch up")

    def wait_for_promotion(self, primary):
        """Its replica takes over its slots. Returns that replica."""
        heir = self.replicas.pop(primary)
        wait_until(lambda: heir.info()["role"] == "master", "a promotion", timeout=60)
        self.replicas[heir] = primary
        self.primaries[self.primaries.index(primary)] = heir
        self.owners = [heir if owner is primary else owner for owner in self.owners]
        self.wait_until_healthy()
        return heir

    def kill_primary(self, primary):
        """Returns once the cluster has replaced it, by its own election."""
        primary.kill()
        self.configure("cluster-node-timeout", HASTY)
        wait_until(lambda: self.replicas[primary].info()["role"] == "master", "an election", 60)
        self.configure("cluster-node-timeout", CALM)
        return self.wait_for_promotion(primary)


class Move:
    def __init__(self, cluster, slot, source, target):
        self.cluster, self.slot, self.source, self.target = cluster, slot, source, target
        target.call("CLUSTER", "SETSLOT", slot, "IMPORTING", cluster.ids[source])
        source.call("CLUSTER", "SETSLOT", slot, "MIGRATING", cluster.ids[target])

    def migrate(self, *keys):
        self.source.call("MIGRATE", "127.0.0.1", self.target.port, "", 0, 20_000, "KEYS", *keys)

    def finish(self):
        while keys := self.source.call("CLUSTER", "GETKEYSINSLOT", self.slot, 10_000):
            self.migrate(*keys)
        others = [node for node in self.cluster.primaries if node not in (self.source, self.target)]
        for node in self.target, self.source, *others:
            node.call("CLUSTER", "SETSLOT", self.slot, "NODE", self.cluster.ids[self.target])
        self.cluster.owners[self.slot] = self.target
        self._wait_for_epoch()

    def _wait_for_epoch(self):
        """A node that began the next move unaware of the target's new epoch could lose the slot."""
        def epoch(node, name):
            lines = node.call("CLUSTER", "INFO").decode().split()
            return int(dict(line.split(":") for line in lines)[name])

        goal = epoch(self.target, "cluster_my_epoch")
        wait_until(lambda: all(epoch(node, "cluster_current_epoch") >= goal
                               for node in self.cluster.primaries), "the new epoch to spread")


@contextlib.contextmanager
def lasting_cluster(tmp_path_factory, **options):
    """For a fixture that outlives one test."""
    with contextlib.ExitStack() as stack:
        def start_redis(**directives):
            node = Redis(tmp_path_factory.mktemp("node"), **directives)
            stack.callback(node.stop)
            stack.callback(node.close_clients)
            return node.start()

        yield Cluster(start_redis, **options)
