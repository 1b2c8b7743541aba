"""Relays that make a plain Redis look like another kind of upstream."""

import contextlib
import itertools
import re
import select
import socket
import ssl
import threading

from .relay import Relay
from .wire import Client


class Balancer(Relay):
    """Deals connections to the servers in turn."""

    def __init__(self, servers):
        self._ports = itertools.cycle([server.port for server in servers])
        super().__init__(None)

    def next_port(self):
        return next(self._ports)


def lacking(redis, *words):
    """Misspells these commands, options or INFO sections, so that Redis does not know them."""
    pattern = re.compile(rb"\b(%b)\b" % "|".join(words).encode(), re.IGNORECASE)

    def misspell(requests):
        return pattern.sub(lambda word: word[0][:-1] + b"~", requests)

    def respell(replies):
        for word in map(str.encode, words):
            replies = re.sub(rb"(?i)%b~" % word[:-1], word, replies)
        return replies

    return Relay(redis.port, rewrite=respell, rewrite_requests=misspell)


class CertificateLogin:
    """Ends mutual TLS, and hands Redis each connection already logged in by `login`."""

    def __init__(self, redis, authority, login):
        self._redis, self._login = redis, login
        self._context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH,
                                                   cafile=authority.certificate)
        self._context.verify_mode = ssl.CERT_REQUIRED
        self._context.load_cert_chain(*authority.issue("redis"))
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.address = "rediss://127.0.0.1:%d" % self._listener.getsockname()[1]
        self._acceptor = threading.Thread(target=self._accept, daemon=True)
        self._acceptor.start()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._listener.shutdown(socket.SHUT_RDWR)
        self._acceptor.join()
        self._listener.close()

    def _accept(self):
        with contextlib.suppress(OSError):
            while True:
                plain, _ = self._listener.accept()
                threading.Thread(target=self._serve, args=[plain], daemon=True).start()

    def _serve(self, plain):
        with (contextlib.suppress(OSError),
              self._context.wrap_socket(plain, server_side=True) as secure,
              Client(self._redis.port) as upstream):
            upstream.call("AUTH", *self._login)
            sinks = {secure: upstream.socket, upstream.socket: secure}
            while True:
                for source in select.select(list(sinks), [], [])[0]:
                    if not (data := source.recv(1 << 16)):
                        return
                    sinks[source].sendall(data)
