"""Clients that change their connection's state at random, and show it with marked requests."""

import itertools
import time
from random import Random

from .state_model import DATABASES, PASSWORDS, UNSEEN, Model, Request, Violation, require
from .wire import Client, Push, encode

TAGS = "abc"  # one on each node of a cluster of three
TRANSCRIPT_LENGTH = 60


def key_name(user, tag, purpose):
    return f"{user}:{{{tag}}}:{purpose}"


class Script:
    """Chooses requests. It guesses the user that they will run as; the model knows."""

    def __init__(self, random, name, is_cluster):
        self.random, self.is_cluster = random, is_cluster
        self.marks = (f"{name}.{number}" for number in itertools.count())
        self.user = "default"

    def _pick(self, weights):
        return self.random.choices(list(weights), weights.values())[0]()

    def _some(self, make, least, most):
        return [each for _ in range(self.random.randint(least, most)) for each in make()]

    def _key(self, purpose, tag=None, foreign=0.2):
        is_foreign = self.random.random() < foreign
        user = self.random.choice(list(PASSWORDS)) if is_foreign else self.user
        return key_name(user, tag or self.random.choice(TAGS), purpose)

    def _credentials(self):
        user = self.random.choice(list(PASSWORDS))
        if user != "default" and self.random.random() < 0.25:
            return user, "wrong"
        self.user = user
        return user, PASSWORDS[user]

    def write(self, **choices):
        return [Request(("RPUSH", self._key("marks", **choices), next(self.marks)))]

    def read(self):
        return [Request(("HGETALL", self._key("place")))]

    def whoami(self):
        return [Request(("ACL", "WHOAMI"))]

    def block(self):
        return [Request(("BLPOP", self._key("empty"), 0.005))]

    def wait(self):
        return [Request(("WAIT", self.random.choice([0, 0, 1]), 5))]

    def auth(self):
        return [Request(("AUTH", *self._credentials()))]

    def hello(self):
        login = ("AUTH", *self._credentials()) if self.random.random() < 0.4 else ()
        return [Request(("HELLO", self.random.choice([2, 3]), *login))]

    def select(self):
        choices = [0, 0, 1] if self.is_cluster else [*range(DATABASES), *range(DATABASES), 99]
        return [Request(("SELECT", self.random.choice(choices)))]

    def reset(self):
        self.user = "default"
        return [Request(("RESET",))]

    def track(self):
        return [Request(("CLIENT", "TRACKING", self.random.choice(["ON", "OFF", "OFF"])))]

    def use(self):
        return self._pick({self.write: 10, self.read: 6, self.whoami: 1, self.block: 1,
                           self.wait: 0.5})

    def change(self):
        return self._pick({self.auth: 3, self.hello: 2, self.select: 4})

    def simple(self):
        return self._pick({self.use: 3, self.change: 1})

    def silence(self):
        if self.random.random() < 0.4:
            requests, end = [Request(("CLIENT", "REPLY", "SKIP")), *self.simple()], self.use()
        else:
            requests = [Request(("CLIENT", "REPLY", "OFF")), *self._some(self.simple, 1, 4)]
            is_reset = self.random.random() < 0.2
            end = self.reset() if is_reset else [Request(("CLIENT", "REPLY", "ON"))]
        for request in requests:
            request.silent = True
        return requests + end

    def transaction(self, tag=None):
        tag = tag or self.random.choice(TAGS)
        body = self._some(lambda: self.write(tag=tag, foreign=0.05), 1, 3)
        if not self.is_cluster and self.random.random() < 0.2:
            select = Request(("SELECT", self.random.randrange(DATABASES)))
            body.insert(self.random.randint(0, len(body)), select)
        end = self.random.choices(["EXEC", "DISCARD", "RESET"], [8, 1, 1])[0]
        ending = self.reset() if end == "RESET" else [Request((end,))]
        return [Request(("MULTI",)), *body, *ending]

    def watch(self):
        tag = self.random.choice(TAGS)
        key = self._key(self.random.choice(["marks", "place"]), tag, foreign=0.05)
        requests = [Request(("WATCH", key)), *self._some(self.simple, 0, 2)]
        if self.random.random() < 0.3:
            return [*requests, Request(("UNWATCH",))]
        return requests + self.transaction(tag)

    def unsubscribe(self):
        return self.reset() if self.random.random() < 0.3 else [Request(("UNSUBSCRIBE", "news"))]

    def subscription(self):
        return [Request(("SUBSCRIBE", "news")), *self._some(self.use, 0, 2), *self.unsubscribe()]

    def passage(self, state):
        """A few requests that leave no transaction open, and replies on."""
        self.user = state.user or "default"
        if state.subscribed:
            return self.unsubscribe()
        requests = self._some(lambda: self._pick({
            self.use: 8, self.change: 8, self.reset: 1, self.track: 1, self.silence: 2,
            self.transaction: 2, self.watch: 2}), 1, 3)
        # It comes last, since BUSY may leave the client subscribed, and CLIENT REPLY refused.
        return requests + (self.subscription() if self.random.random() < 0.1 else self.use())


class Session:
    """One connection, from its first request until either end closes it."""

    def __init__(self, name, is_cluster):
        self.name = name
        self.random = Random(name)
        self.script = Script(self.random, name, is_cluster)
        self.model = Model(is_cluster)
        self.requests = []
        self.answered_at = []  # for each batch that got all its replies
        self.was_closed = False
        self.violation = None

    def run(self, port, should_stop, count_writes):
        try:
            with Client(port) as client:
                for _ in range(self.random.randint(3, 40)):
                    for batch in self._batches(self.script.passage(self.model.state)):
                        self._exchange(client, batch)
                        self.model.follow(batch)
                        if self.was_closed:
                            return
                        count_writes(sum(r.name == "RPUSH" and r.succeeded for r in batch))
                    if should_stop():
                        return
        except Violation as violation:
            self.violation = violation

    def _batches(self, requests):
        """Each ends with a request that has a reply."""
        split = self.random.choice([0, 0, 0.3, 1])
        batch = []
        for request in requests:
            batch.append(request)
            if request is requests[-1] or (not request.silent and self.random.random() < split):
                yield batch
                batch = []

    def _exchange(self, client, batch):
        for request in batch:
            request.batch, request.sent_at = len(self.answered_at), time.monotonic()
        self.requests += batch
        try:
            self._send(client, batch)
        except ConnectionError:
            pass  # replies may have come before the close
        try:
            for request in batch:
                if not request.silent:
                    self._receive(client, request)
            self.answered_at.append(time.monotonic())
        except ConnectionError:
            self.was_closed = True

    def _send(self, client, batch):
        """Now and then it pauses while replies are off, so that a fault can begin there."""
        data = b""
        for request in batch:
            data += encode(*request.words)
            if request.silent and self.random.random() < 0.1:
                client.write(data)
                data = b""
                time.sleep(0.003)
        client.write(data)

    def _receive(self, client, request):
        while True:
            try:
                frame, value = client.read_frame()
            except TimeoutError:
                raise Violation("neither answered nor closed", request) from None
            if not (isinstance(value, Push) and value[0] == b"invalidate"):
                request.frame, request.reply = frame, value
                return
            require(any(each.words == ("CLIENT", "TRACKING", "ON") for each in self.requests),
                    "got an invalidation without tracking", request)

    def check_marks(self, found, was_busy):
        def must_have_run(request):
            later = self.answered_at[request.batch + 1:]
            return later and not was_busy(request.sent_at, later[0])

        try:
            self.model.check_marks(found, must_have_run)
        except Violation as violation:
            self.violation = self.violation or violation

    def transcript(self):
        """The requests around the violation. Those with one number were sent together."""
        culprit = self.violation.request
        shown = [each for each in self.requests if each.batch <= culprit.batch + 1]
        lines = [f"client {self.name}: {self.violation}"]
        if len(shown) > TRANSCRIPT_LENGTH:
            lines.append(f"   ({len(shown) - TRANSCRIPT_LENGTH} earlier requests)")
        for request in shown[-TRANSCRIPT_LENGTH:]:
            reply = repr(request.frame[:60])[2:-1].removesuffix(r"\r\n")
            if request.reply is UNSEEN:
                reply = "(silenced)" if request.silent else "(no reply)"
            lines.append(f"{'>>' if request is culprit else '  '} {request.batch:3} "
                         f"{' '.join(map(str, request.words)):40} {reply}")
        return "\n".join(lines)
