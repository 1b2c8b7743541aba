"""Just enough of a Redis client to set servers up and to read their counters."""

import socket
from contextlib import closing

from machine import LOOPBACK, BenchError


def encode(*words: object) -> bytes:
    bulks = "".join(f"${len(str(word))}\r\n{word}\r\n" for word in words)
    return f"*{len(words)}\r\n{bulks}".encode()


def connect(port: int) -> socket.socket:
    return socket.create_connection((LOOPBACK, port), timeout=60)


def exchange(connection: socket.socket, *words: object) -> str:
    """For commands that answer with one string, number or nil, or with a name and its value."""
    connection.sendall(encode(*words))
    with connection.makefile("rb") as replies:
        line = replies.readline().decode().rstrip()
        if line == "*2":
            line = [replies.readline() for _ in range(3)][-1].decode().rstrip()
        if not line.startswith(("+", ":", "$")):
            raise BenchError(f"{words[0]} got {line or 'no reply'}")
        if line == "$-1":
            return ""
        return replies.read(int(line[1:]) + 2)[:-2].decode() if line[0] == "$" else line[1:]


def call(port: int, *words: object) -> str:
    with closing(connect(port)) as connection:
        return exchange(connection, *words)


def info(port: int) -> dict[str, str]:
    pairs = (line.partition(":") for line in call(port, "INFO").splitlines())
    return {name: value for name, colon, value in pairs if colon}
