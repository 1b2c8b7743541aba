"""
A RESP2 and RESP3 client that hides nothing: it gives a reply's exact bytes or its value.

A status decodes to str, a bulk or verbatim string to bytes, an error to ReplyError, a map to dict,
a set to Unordered and a push to Push.
"""

import io
import socket

from .waiting import TIMEOUT


class Closed(ConnectionError):
    """The other end closed the connection."""


class ReplyError(Exception):
    """An error reply. Its text is without the leading dash."""

    def __eq__(self, other):
        return isinstance(other, ReplyError) and self.args == other.args

    def __hash__(self):
        return hash(self.args)


class Push(list):
    pass


class Unordered(list):
    pass


def encode(*arguments):
    """One request, as multibulk."""
    words = [word if isinstance(word, bytes) else str(word).encode() for word in arguments]
    return b"*%d\r\n" % len(words) + b"".join(b"$%d\r\n%b\r\n" % (len(w), w) for w in words)


def decode(frame):
    return _parse(io.BytesIO(frame), [])


_SCALARS = {
    b"+": lambda text: text.decode(errors="replace"),
    b"-": lambda text: ReplyError(text.decode(errors="replace")),
    b":": int,
    b"(": int,
    b",": float,
    b"#": lambda text: text == b"t",
    b"_": lambda text: None,
}
_STRINGS = {b"$": bytes, b"=": lambda text: text[4:], b"!": _SCALARS[b"-"]}
_SEQUENCES = {b"*": list, b"~": Unordered, b">": Push}


def _parse(stream, pieces):
    """Reads one value, and adds the bytes that it took to `pieces`."""
    line = stream.readline()
    pieces.append(line)
    if not line.endswith(b"\n"):
        raise Closed(f"closed after {b''.join(pieces)[:200]!r}")
    assert line.endswith(b"\r\n"), f"not RESP: {line[:200]!r}"
    kind, text = line[:1], line[1:-2]
    if kind in _SCALARS:
        return _SCALARS[kind](text)
    assert kind in b"$=!*~>%|", f"not RESP: {line[:200]!r}"
    length = int(text)
    if length < 0:
        return None
    if kind in _STRINGS:
        body, end = stream.read(length), stream.read(2)
        pieces += body, end
        if len(end) < 2:
            raise Closed(f"closed {len(body)} bytes into a string of {length}")
        assert end == b"\r\n", f"a string of {length} bytes ends in {end!r}"
        return _STRINGS[kind](body)
    if kind in _SEQUENCES:
        return _SEQUENCES[kind]([_parse(stream, pieces) for _ in range(length)])
    pairs = [(_parse(stream, pieces), _parse(stream, pieces)) for _ in range(length)]
    return dict(pairs) if kind == b"%" else _parse(stream, pieces)


class Client:
    """
    `address` is a loopback port, a (host, port) pair or the path of a Unix socket.
    `tls` is an ssl.SSLContext, and `source` the local address to connect from.
    """

    def __init__(self, address, tls=None, server_name="localhost", timeout=TIMEOUT, source=None):
        self.socket = _connect(address, timeout, source)
        if tls:
            self.socket = tls.wrap_socket(self.socket, server_hostname=server_name)
        self.stream = self.socket.makefile("rb", 65536)
        self.pushes = []
        self.server = None

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.close()

    def close(self):
        self.stream.close()
        self.socket.close()

    def write(self, data):
        self.socket.sendall(data)

    def send(self, *command):
        self.write(encode(*command))

    def read_frame(self):
        """The next frame, push or not, as (bytes, value)."""
        pieces = []
        try:
            value = _parse(self.stream, pieces)
        except ConnectionResetError as error:
            raise Closed("reset") from error
        return b"".join(pieces), value

    def read(self):
        """The next frame's value. An error is returned, not raised."""
        return self.read_frame()[1]

    def read_raw(self):
        return self.read_frame()[0]

    def read_reply(self):
        """As read_frame, but pushes are set aside in `self.pushes`."""
        while True:
            frame, value = self.read_frame()
            if not isinstance(value, Push):
                return frame, value
            self.pushes.append(value)

    def read_to_end(self):
        """Waits for the other end to close, and returns all that came first."""
        pieces = []
        try:
            while piece := self.stream.read1():
                pieces.append(piece)
        except ConnectionResetError:
            pass
        return b"".join(pieces)

    def call(self, *command):
        """The reply's value. An error is raised."""
        self.send(*command)
        value = self.read_reply()[1]
        if isinstance(value, ReplyError):
            raise value
        return value

    def raw(self, *command):
        """The reply's bytes."""
        self.send(*command)
        return self.read_reply()[0]

    def pipeline(self, commands):
        """Sends all in one write, and returns the values, errors included."""
        requests = [encode(*command) for command in commands]
        self.write(b"".join(requests))
        return [self.read_reply()[1] for _ in requests]

    def error(self, *command):
        """The text of the error that the command must give."""
        self.send(*command)
        value = self.read_reply()[1]
        assert isinstance(value, ReplyError), f"{command} gave {value!r}, not an error"
        return str(value)

    def info(self, *sections):
        """INFO as a dict, with numbers as numbers and `a=1,b=2` as a dict of its own."""
        lines = self.call("INFO", *sections).decode(errors="replace").splitlines()
        fields = (line.partition(":") for line in lines if ":" in line and line[0] != "#")
        return {name: _info_value(text) for name, _, text in fields}

    def client_list(self, *arguments):
        """CLIENT LIST as one dict of strings for each line."""
        lines = self.call("CLIENT", "LIST", *arguments).decode().splitlines()
        return [dict(field.split("=", 1) for field in line.split(" ")) for line in lines]


def _connect(address, timeout, source):
    if isinstance(address, int):
        address = ("127.0.0.1", address)
    if isinstance(address, tuple):
        connection = socket.create_connection(address, timeout, source and (source, 0))
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        return connection
    connection = socket.socket(socket.AF_UNIX)
    try:
        connection.connect(str(address))
    except OSError:
        connection.close()
        raise
    connection.settimeout(timeout)
    return connection


def _info_value(text):
    for number in int, float:
        try:
            return number(text)
        except ValueError:
            pass
    pairs = [part.split("=") for part in text.split(",")]
    if " " not in text and all(len(pair) == 2 for pair in pairs):
        return {name: _info_value(value) for name, value in pairs}
    return text
