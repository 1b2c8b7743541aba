"""A TCP relay between Hearth and its upstream that holds, releases and cuts bytes on request.

A race is built by holding one connection while another runs on, so no test depends on timing:

    with relay.hold(LINKS, REPLIES) as fill:
        reader.send("GET", "key")
        fill.wait_for(b"old")       # the upstream has answered, and Hearth does not know yet
        ...                         # leaving the block releases what was held

The end of a stream is held like its bytes, which is how a connection dies in silence.
A test module gets the fixtures below with `pytest_plugins = ["harness.relay"]`.
"""

import contextlib
import re
import socket
import threading

import pytest

from .servers import PATIENT
from .waiting import TIMEOUT

REQUESTS, REPLIES = "requests", "replies"
FEEDS, LINKS, EVERYTHING = "feeds", "links", "everything"

FEED_NAME = b"hearth-feed"


def _shut(sock, how=socket.SHUT_RDWR):
    with contextlib.suppress(OSError):
        sock.shutdown(how)


class Stream:
    """One direction of one connection. The relay's lock guards `waiting` and `ended`."""

    def __init__(self, connection, direction, source, sink):
        self.connection = connection
        self.direction = direction
        self.source = source
        self.sink = sink
        self.waiting = bytearray()
        self.ended = False
        self.sending = threading.Lock()


class Connection:
    """A connection that Hearth made. Whatever is not a feed counts as a link."""

    def __init__(self, hearth, upstream):
        self.role = LINKS
        self.upstream_address = "%s:%d" % upstream.getsockname()  # as CLIENT LIST shows it
        self.streams = [Stream(self, REQUESTS, hearth, upstream),
                        Stream(self, REPLIES, upstream, hearth)]

    def matches(self, which):
        return which in (EVERYTHING, self.role, self)

    def cut(self):
        for stream in self.streams:
            _shut(stream.source)


class Hold:
    """Keeps back one direction, or both, of the matching connections, present and future."""

    def __init__(self, relay, which, direction, start):
        self._relay = relay
        self._which = which
        self._direction = direction
        self._start = start
        self._caught = set()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.release()

    def passable(self, stream):
        """How many waiting bytes may go on, or None if this hold has no say."""
        if stream in self._caught:
            return 0
        if not stream.connection.matches(self._which):
            return None
        if self._direction not in (None, stream.direction):
            return None
        position = stream.waiting.find(self._start)
        if position < 0:
            return None
        self._caught.add(stream)
        return position

    def _holding(self, text, count=1):
        return next((each for each in self._caught if each.waiting.count(text) >= count), None)

    def holds(self, text):
        with self._relay.changed:
            return self._holding(text) is not None

    def wait_for(self, text, count=1):
        """Waits until `text` is held `count` times on one connection, and returns that one."""
        with self._relay.changed:
            stream = self._relay.changed.wait_for(lambda: self._holding(text, count), TIMEOUT)
            assert stream, f"{text!r} is not among {[bytes(s.waiting) for s in self._caught]}"
            return stream.connection

    def release_through(self, text):
        """Lets bytes go up to the end of the first `text`, and keeps holding the rest."""
        self.wait_for(text)
        with self._relay.changed:
            stream = self._holding(text)
            count = stream.waiting.index(text) + len(text)
        self._relay.forward(stream, count)

    def release(self):
        self._relay.lift(self)


class Relay:
    """
    Listens on `port` and passes each connection on to `upstream_port`. Replies go through
    `rewrite`, and requests through `rewrite_requests`, a read at a time: that suits short ones.
    """

    def __init__(self, upstream_port, host="127.0.0.1", port=0, rewrite=bytes,
                 rewrite_requests=bytes):
        self.upstream_port = upstream_port
        self.accepted = 0
        self._rewrites = {REPLIES: rewrite, REQUESTS: rewrite_requests}
        self.changed = threading.Condition()
        self._connections = []
        self._holds = []
        self._listener = socket.create_server((host, port), backlog=512)
        self.port = self._listener.getsockname()[1]
        self.address = f"{host}:{self.port}"
        self._acceptor = threading.Thread(target=self._accept, daemon=True)
        self._acceptor.start()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.close()

    def close(self):
        _shut(self._listener)
        self._acceptor.join()
        self._listener.close()
        self.cut(EVERYTHING)

    def next_port(self):
        return self.upstream_port

    def connections(self, which=EVERYTHING):
        """`which`, here and below, is FEEDS, LINKS, EVERYTHING or one Connection."""
        with self.changed:
            return [each for each in self._connections if each.matches(which)]

    def hold(self, which, direction=None, start=b""):
        """Holds from now on, or on each connection from the first `start` that it carries."""
        hold = Hold(self, which, direction, start)
        with self.changed:
            self._holds.append(hold)
        return hold

    def lift(self, hold):
        with self.changed:
            if hold in self._holds:
                self._holds.remove(hold)
        for connection in self.connections():
            for stream in connection.streams:
                self.forward(stream)

    def cut(self, which):
        """Closes both ends at once. Held bytes are lost."""
        for connection in self.connections(which):
            connection.cut()
            self._forget(connection)

    def forward(self, stream, count=None):
        """Sends on `count` bytes, or as many as the holds allow."""
        with stream.sending:
            with self.changed:
                limits = [hold.passable(stream) for hold in self._holds]
                limits = [limit for limit in limits if limit is not None]
                if count is None:
                    count = min(limits, default=len(stream.waiting))
                data = stream.waiting[:count]
                del stream.waiting[:count]
                finished = stream.ended and not limits
                self.changed.notify_all()
            if data:
                with contextlib.suppress(OSError):
                    stream.sink.sendall(data)
        if finished:
            self.cut(stream.connection)

    def _forget(self, connection):
        with self.changed:
            if connection in self._connections:
                self._connections.remove(connection)
            self.changed.notify_all()

    def _accept(self):
        while True:
            try:
                hearth, _ = self._listener.accept()
            except OSError:
                return
            self.accepted += 1
            try:
                upstream = socket.create_connection(("127.0.0.1", self.next_port()))
            except OSError:
                hearth.close()
                continue
            for sock in hearth, upstream:
                sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            connection = Connection(hearth, upstream)
            with self.changed:
                self._connections.append(connection)
            threading.Thread(target=self._serve, args=[connection], daemon=True).start()

    def _serve(self, connection):
        requests, replies = connection.streams
        other = threading.Thread(target=self._pump, args=[replies], daemon=True)
        other.start()
        self._pump(requests)
        other.join()
        with self.changed:
            self.changed.wait_for(lambda: connection not in self._connections)
        with requests.sending, replies.sending:
            requests.source.close()
            replies.source.close()

    def _pump(self, stream):
        while not stream.ended:
            try:
                data = stream.source.recv(1 << 16)
            except OSError:
                data = b""
            with self.changed:
                if stream.direction == REQUESTS and FEED_NAME in data:
                    stream.connection.role = FEEDS
                stream.waiting += self._rewrites[stream.direction](data)
                stream.ended = not data
            self.forward(stream)


def as_redis_7_4(replies):
    """A `rewrite` by which HELLO gives a version from 6.0 to 7.1 as 7.4."""
    return re.sub(rb"(\$7\r\nversion\r\n\$\d+\r\n)(6\.\d|7\.[01])\.", rb"\g<1>7.4.", replies)


def relay_cluster(cleanup, cluster, rewrite=bytes):
    """A relay for each node, by node. Slot maps and redirects name the relays' ports."""
    ports = {}

    def translate(replies):
        return re.sub(rb":\d{5}\b", lambda port: ports.get(port[0], port[0]), rewrite(replies))

    relays = {node: cleanup.enter_context(Relay(node.port, rewrite=translate))
              for node in cluster.nodes}
    ports.update({b":%d" % node.port: b":%d" % each.port for node, each in relays.items()})
    return relays


@pytest.fixture
def relay(cleanup, redis):
    return cleanup.enter_context(Relay(redis.port))


@pytest.fixture
def start_relayed(start_hearth, redis, relay, invalidation):
    """Starts Hearth behind `relay`, once for each mode. Every miss fills, and nothing times out."""
    def start(**options):
        defaults = {**PATIENT, "invalidation": invalidation, "maxmemory_policy": "allkeys-lru"}
        return start_hearth(relay, origins=[redis], **{**defaults, **options})

    return start
