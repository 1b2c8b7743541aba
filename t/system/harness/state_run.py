"""One seeded run of random clients under faults, and the check of what reached the upstream."""

import itertools
import threading
from collections import Counter, defaultdict
from concurrent.futures import ThreadPoolExecutor

from .state_faults import HARNESS_LOGIN, Faults
from .state_model import DATABASES, PASSWORDS
from .state_workload import TAGS, Session, key_name
from .waiting import wait_until

CLIENTS = 8
ROUNDS = 5
CALM_WRITES = 25  # acknowledged between one fault and the next
LEAST_SUCCESSES = 5  # of each command

UPSTREAM_SETTINGS = {
    "login": HARNESS_LOGIN,
    "user": ["default on nopass ~default:* &* +@all",
             *(f"{user} on >{password} ~{user}:* &* +@all"
               for user, password in PASSWORDS.items() if user != "default"),
             "{} on >{} ~* &* +@all".format(*HARNESS_LOGIN),
             "hearth on >secret ~* &* +@all"],
    "databases": DATABASES,
    "maxclients": 500,
    "lua_time_limit": 1,
    "hz": 200,  # or a blocking command's short timeout would be a long one
}
HEARTH_SETTINGS = {"upstream_user": "hearth", "upstream_password": "secret"}
COMMANDS = ("AUTH HELLO SELECT RESET CLIENT MULTI EXEC WATCH BLPOP SUBSCRIBE WAIT RPUSH "
            "HGETALL").split()


class Run:
    """`node_of(key)` is the Redis that holds a key."""

    def __init__(self, nodes, node_of, seed):
        self.nodes, self.node_of, self.seed = nodes, node_of, seed
        self.is_cluster = len(nodes) > 1
        self.faults = Faults(nodes, seed)
        self.sessions = []
        self.acknowledged = [0] * CLIENTS
        self.stopping = threading.Event()
        for node in nodes:
            node.call("FLUSHALL")
        for node, db, key in self._each_key("place"):
            node.call("HSET", key, "db", db)

    def _each_key(self, purpose):
        """With its database selected."""
        for db in range(1 if self.is_cluster else DATABASES):
            for user, tag in itertools.product(PASSWORDS, TAGS):
                node = self.node_of(key := key_name(user, tag, purpose))
                node.call("SELECT", db)
                yield node, db, key

    def _client(self, port, index):
        def count_writes(count):
            self.acknowledged[index] += count

        for number in itertools.count():
            if self.stopping.is_set():
                return
            session = Session(f"{self.seed}.{index}.{number}", self.is_cluster)
            self.sessions.append(session)
            session.run(port, self.stopping.is_set, count_writes)

    def drive(self, hearth):
        """Each fault waits until work succeeds again, so closing every client does not pass."""
        with ThreadPoolExecutor(CLIENTS) as pool:
            clients = [pool.submit(self._client, hearth.port, index) for index in range(CLIENTS)]
            try:
                for fault in (fault for _ in range(ROUNDS) for fault in self.faults.round()):
                    goal = sum(self.acknowledged) + CALM_WRITES
                    wait_until(lambda: sum(self.acknowledged) >= goal
                               or any(client.done() for client in clients), "writes to succeed")
                    fault()
            finally:
                self.stopping.set()
        for client in clients:
            client.result()

    def check(self):
        """Call it when nothing more can reach the upstream. Returns a summary."""
        found = defaultdict(list)
        for node, db, key in self._each_key("marks"):
            for mark in node.call("LRANGE", key, 0, -1):
                found[mark.decode()].append((db, key))
        for session in self.sessions:
            session.check_marks(found, self.faults.was_busy)
        self._report_violations()

        requests = [request for session in self.sessions for request in session.requests]
        successes = Counter(request.name for request in requests if request.succeeded)
        rare = [name for name in COMMANDS if successes[name] < LEAST_SUCCESSES]
        assert not rare, f"seed {self.seed}: {rare} hardly ever succeeded"
        closed = sum(session.was_closed for session in self.sessions)
        assert closed or any(request.error.startswith("BUSY") for request in requests), (
            f"seed {self.seed}: no client noticed a fault")
        return (f"seed {self.seed}: {len(requests):,} requests, {successes.total():,} succeeded, "
                f"{len(found):,} marks, {closed} of {len(self.sessions)} clients closed")

    def _report_violations(self):
        """Shows the shortest example of each kind."""
        kinds = defaultdict(list)
        for session in self.sessions:
            if session.violation:
                kinds[session.violation.kind].append(session)
        examples = [f"{len(sessions)} like this, "
                    + min(sessions, key=lambda each: each.violation.request.batch).transcript()
                    for sessions in kinds.values()]
        if examples:
            raise AssertionError("\n\n".join([f"seed {self.seed}", *examples]))
