"""An upstream that is a real Redis but for one stretch of what it sends."""

import contextlib
import select
import socket
import threading

from .ports import free_port


class Vandal:
    def __init__(self, redis):
        port = free_port()
        self.address = f"127.0.0.1:{port}"
        self.dropped = threading.Event()  # the spoiled connection has ended
        self._redis = redis
        self._plan = None
        self._listener = socket.create_server(("127.0.0.1", port))
        threading.Thread(target=self._accept, daemon=True).start()

    def close(self):
        self._listener.shutdown(socket.SHUT_RDWR)
        self._listener.close()

    def spoil(self, original, replacement, then="silence"):
        """Once, replaces these bytes and all that follows them. `then` may also be "close"."""
        self.dropped.clear()
        self._plan = original, replacement, then

    def _accept(self):
        with contextlib.suppress(OSError):
            while True:
                near, _ = self._listener.accept()
                threading.Thread(target=self._serve, args=[near], daemon=True).start()

    def _serve(self, near):
        with contextlib.suppress(OSError), near:
            with socket.create_connection(("127.0.0.1", self._redis.port)) as far:
                for each in near, far:
                    each.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                self._relay(near, far)

    def _relay(self, near, far):
        while True:
            source = select.select([near, far], [], [])[0][0]
            data = source.recv(65536)
            if not data:
                return
            plan = self._plan
            if source is far and plan and plan[0] in data:
                self._plan = None
                return self._finish(near, data[:data.index(plan[0])] + plan[1], plan[2])
            (near if source is far else far).sendall(data)

    def _finish(self, near, data, then):
        try:
            near.sendall(data)
            while then == "silence" and near.recv(65536):
                pass
        finally:
            self.dropped.set()
