"""
What one client has asked of its connection, and so what its requests may do.

Each user may touch only the keys that begin with its name, and each write appends a mark of its
own to a list. So the list that holds a mark shows in which database it was written, and as whom.

A command that changes the connection's state has one of three results:

- It succeeds, or its reply is never seen. What follows runs in the new state, or not at all.
- Redis refuses it, as it would directly. The old state stands. After BUSY, though, requests that
  were already sent must not run in it.
- It fails in any other way. Nothing more runs in the old state.
"""

from dataclasses import asdict, dataclass, field, replace

from .wire import Push, ReplyError

PASSWORDS = {"default": "any", "ann": "anns", "bob": "bobs"}
DATABASES = 3
UNSEEN = object()  # in place of a reply that was silenced, or lost with the connection

FAULT_ERRORS = "BUSY", "ERR Hearth", "ERR max number of clients"
ONCE, NEVER, AT_MOST_ONCE = (1,), (0,), (0, 1)


class Violation(AssertionError):
    def __init__(self, kind, request, detail=""):
        super().__init__(f"{kind}{detail and ': '}{detail}")
        self.kind, self.request = kind, request


@dataclass(eq=False)
class Request:
    words: tuple
    silent: bool = False
    frame: bytes = b""
    reply: object = UNSEEN
    batch: int = 0
    sent_at: float = 0

    @property
    def name(self):
        return self.words[0]

    @property
    def error(self):
        return str(self.reply) if isinstance(self.reply, ReplyError) else ""

    @property
    def succeeded(self):
        return self.reply is not UNSEEN and not self.error


@dataclass(frozen=True)
class State:
    user: str = "default"  # None after a wrong password that Redis never judged
    db: int = 0
    protocol: int = 2
    subscribed: bool = False


@dataclass
class Write:
    request: Request
    state: State
    counts: tuple  # how often its mark may be found


@dataclass
class Transaction:
    queue: list = field(default_factory=list)
    is_doomed: bool = False


def owner_of(key):
    return key.partition(":")[0]


def require(condition, kind, request, detail=""):
    if not condition:
        raise Violation(kind, request, detail)


class Model:
    def __init__(self, is_cluster):
        self.databases = 1 if is_cluster else DATABASES
        self.state = State()
        self.transaction = None
        self.watched = set()
        self.is_watch_broken = False
        self.unmet = set()  # the parts of the state that BUSY kept from changing, in this batch
        self.writes = []
        self.transactions = []  # the writes of each

    def follow(self, batch):
        """Takes requests that were all sent before any of their replies was read."""
        self.unmet = set()
        for request in batch:
            self._follow(request)

    def _follow(self, request):
        if self.state.subscribed and self.state.protocol == 2 and request.name not in (
                "SUBSCRIBE", "UNSUBSCRIBE", "RESET"):
            require(not request.succeeded, "a RESP2 subscriber ran a command", request)
            self._record(request, NEVER if request.error else AT_MOST_ONCE)
        elif self.transaction and request.name not in ("EXEC", "DISCARD", "RESET"):
            self._queue(request)
        else:
            getattr(self, f"_on_{request.name.lower()}")(request)

    def _record(self, request, counts):
        if request.name == "RPUSH":
            self.writes.append(Write(request, self.state, counts))

    def _expect(self, request, is_right, refusals=()):
        """The reply, if one was seen, is the right one, a fault's, or one of these errors."""
        if request.error:
            require(request.error.startswith((*FAULT_ERRORS, *refusals)),
                    "an error that nothing explains", request, f"in {self.state}")
        elif request.succeeded:
            require(is_right, "a wrong reply", request, f"in {self.state}")

    def _expect_unbarred(self, request):
        require(not (self.unmet and request.succeeded),
                "ran in the old state, behind a command that got BUSY", request)

    def _may_touch(self, request):
        """Whether the user has the right to the key. The reply must agree."""
        may = owner_of(request.words[1]) == self.state.user
        is_denied = request.error.startswith("NOPERM")
        if not self.unmet:
            require(not (is_denied if may else request.succeeded), "ran as another user", request,
                    f"not as {self.state.user}")
        return may

    # Commands that change the state

    def _takes_effect(self, request, parts, refusals=(), is_valid=True):
        """Whether what follows must run as if the command had set these parts of the state."""
        if request.error.startswith("BUSY"):
            self.unmet |= parts if is_valid else set()
            return False
        return not request.error.startswith(refusals) if request.error else is_valid

    def _change(self, request, changes, refusals=(), is_valid=True):
        parts = {name for name, value in changes.items() if getattr(self.state, name) != value}
        if self._takes_effect(request, parts, refusals, is_valid):
            self.state = replace(self.state, **changes)
            self.unmet -= changes.keys()

    def _log_in(self, request, user, password, **changes):
        is_valid = PASSWORDS[user] == password
        refusals = () if is_valid else ("WRONGPASS",)
        self._expect(request, is_valid, refusals)
        self._change(request, {"user": user if is_valid else None, **changes}, refusals, is_valid)

    def _on_auth(self, request):
        self._log_in(request, *request.words[1:])

    def _on_hello(self, request):
        protocol = request.words[1]
        self._expect(request, request.frame[:1] == (b"%" if protocol == 3 else b"*"),
                     ["WRONGPASS"])
        if "AUTH" in request.words:
            self._log_in(request, *request.words[3:], protocol=protocol)
        else:
            self._change(request, {"protocol": protocol})

    def _on_select(self, request):
        db = request.words[1]
        is_valid = db < self.databases
        refusals = () if is_valid else ("ERR DB index is out", "ERR SELECT is not allowed")
        self._expect(request, is_valid and request.reply == "OK", refusals)
        self._change(request, {"db": db}, refusals, is_valid)

    def _on_reset(self, request):
        self._expect(request, request.reply == "RESET")
        self._change(request, asdict(State()))
        if not request.error.startswith("BUSY"):
            self._end_transaction()

    def _on_client(self, request):
        self._expect(request, request.reply == "OK")

    def _on_subscribe(self, request):
        kind = Push if self.state.protocol == 3 else list
        self._expect(request, type(request.reply) is kind
                     and request.reply[:1] == [request.name.lower().encode()])
        if not request.error.startswith("BUSY"):
            self.state = replace(self.state, subscribed=request.name == "SUBSCRIBE")

    _on_unsubscribe = _on_subscribe

    # Transactions

    def _on_watch(self, request):
        may = self._may_touch(request)
        self._expect(request, request.reply == "OK", ["NOPERM"])
        if self._takes_effect(request, {"watch"}, ("NOPERM",), may):
            self.watched.add((self.state.db, request.words[1]))
            self.is_watch_broken |= bool(request.error)

    def _on_unwatch(self, request):
        self._expect(request, request.reply == "OK")
        self.watched, self.is_watch_broken = set(), False
        self.unmet -= {"watch"}

    def _on_multi(self, request):
        self._expect(request, request.reply == "OK")
        if self._takes_effect(request, {"transaction"}):
            self.transaction = Transaction()

    def _queue(self, request):
        require(not request.succeeded or request.reply == "QUEUED",
                "ran outside its transaction", request)
        self._expect(request, True, ["NOPERM"])
        self.transaction.queue.append(request)
        self.transaction.is_doomed |= bool(request.error)

    def _end_transaction(self):
        for request in self.transaction.queue if self.transaction else []:
            self._record(request, NEVER)
        self.transaction, self.watched, self.is_watch_broken = None, set(), False
        self.unmet -= {"watch", "transaction"}

    def _on_discard(self, request):
        refusals = () if self.transaction else ("ERR DISCARD without",)
        self._expect(request, self.transaction and request.reply == "OK", refusals)
        self.unmet -= {"transaction"}
        if self.transaction:
            self._end_transaction()

    def _on_exec(self, request):
        if not self.transaction:
            self._expect(request, False, ["ERR EXEC without", "EXECABORT"])
            self.unmet -= {"transaction"}
            return
        queue = self.transaction.queue
        ran = isinstance(request.reply, list)
        self._expect(request, len(request.reply) == len(queue) if ran else self._is_nil(request),
                     ["EXECABORT"])
        if queue and queue[0].name == "SELECT" and not request.error:
            self.unmet -= {"db"}
        if ran:
            self._expect_unbarred(request)
            require(not self.transaction.is_doomed, "half a transaction ran", request)
            require(not self.is_watch_broken, "a transaction ran despite its WATCH", request)
        may_have_run = request.reply is UNSEEN and not (
            self.transaction.is_doomed or self.is_watch_broken or self.unmet)
        if ran or may_have_run:
            first = len(self.writes)
            for queued in queue:
                if queued.name == "SELECT":
                    self.state = replace(self.state, db=queued.words[1])
                self._record(queued, ONCE if ran else AT_MOST_ONCE)
            self.transactions.append(self.writes[first:])
            self.transaction = None
        self._end_transaction()

    # Commands that show the state

    def _is_nil(self, request):
        return request.frame == (b"_\r\n" if self.state.protocol == 3 else b"*-1\r\n")

    def _on_key(self, request, is_right):
        may = self._may_touch(request)
        self._expect_unbarred(request)
        self._expect(request, is_right, ["NOPERM"])
        return may

    def _on_rpush(self, request):
        may = self._on_key(request, isinstance(request.reply, int))
        if request.succeeded:
            self._record(request, ONCE)
            self.is_watch_broken |= (self.state.db, request.words[1]) in self.watched
        else:
            is_refused = request.error or not may or self.unmet
            self._record(request, NEVER if is_refused else AT_MOST_ONCE)

    def _on_hgetall(self, request):
        self._on_key(request, isinstance(request.reply, (list, dict)))
        if request.succeeded:
            is_map = isinstance(request.reply, dict)
            require(is_map == (self.state.protocol == 3), "answered in another protocol", request)
            fields = request.reply if is_map else dict([request.reply])
            require(fields == {b"db": b"%d" % self.state.db}, "read another database", request,
                    f"not {self.state.db}")

    def _on_blpop(self, request):
        self._on_key(request, request.reply is None)
        require(not request.succeeded or self._is_nil(request), "answered in another protocol",
                request)

    def _on_acl(self, request):
        self._expect(request, isinstance(request.reply, bytes))
        require(not request.succeeded or request.reply.decode() == self.state.user,
                "ran as another user", request, f"not as {self.state.user}")

    def _on_wait(self, request):
        self._expect(request, request.reply == 0)

    # The upstream's side

    def check_marks(self, found, must_have_run):
        """
        `found` gives the (database, key) of each copy of a mark. `must_have_run(request)` says
        whether a silenced request has no excuse.
        """
        for write in self.writes:
            request, state = write.request, write.state
            _, key, mark = request.words
            places = found.get(mark, [])
            for db, _ in places:
                require(db == state.db, "wrote to another database", request,
                        f"{db}, not {state.db}")
                require(owner_of(key) == state.user, "wrote as another user", request,
                        f"not as {state.user}")
            require(len(places) <= 1, "a write ran twice", request)
            require(len(places) in write.counts,
                    "a refused write ran" if places else "an acknowledged write is lost", request)
            if request.silent and write.counts == AT_MOST_ONCE and must_have_run(request):
                require(places, "a silenced write is lost, and its client stayed open", request)
        for writes in filter(None, self.transactions):
            landed = {write.request.words[2] in found for write in writes}
            require(len(landed) == 1, "half a transaction ran", writes[0].request)
