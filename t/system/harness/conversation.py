"""
Comparing a conversation with Hearth to the same one held with its upstream directly.

A script is commands separated by semicolons, with words quoted as in a shell.
"""

import re
import select
import shlex

from .wire import encode


def commands(script):
    return [shlex.split(command) for command in script.split(";") if command.strip()]


def requests(script):
    """As the bytes of one pipeline."""
    return b"".join(encode(*command) for command in commands(script))


def _without_id(transcript):
    """The id in HELLO's reply differs between any two connections."""
    return re.sub(rb"(\$2\r\nid\r\n:)\d+", rb"\1", transcript)


def _record(redis, writes):
    """What Redis has said so far after each write, and at the end."""
    said, transcript = [], b""
    with redis.connect() as client:
        for data in writes:
            client.write(data)
            # Two round trips let Redis answer. A late answer only makes the replay less stepwise.
            redis.call("PING")
            redis.call("PING")
            if select.select([client.socket], [], [], 0)[0]:
                transcript += client.stream.read1()
            said.append(transcript)
        return said, transcript + client.read_to_end()


def _replay(hearth, writes, said):
    transcript = b""
    with hearth.connect() as client:
        for data, expected in zip(writes, said):
            client.write(data)
            while transcript.count(b"\n") < expected.count(b"\n"):
                line = client.stream.readline()
                transcript += line
                if not line or not _without_id(expected).startswith(_without_id(transcript)):
                    return transcript
        return transcript + client.read_to_end()


def assert_same_bytes(hearth, redis, writes, login=()):
    """The last of the writes must make Redis close the connection. Returns the transcript."""
    def empty():
        with hearth.connect() as client:
            if login:
                client.call("AUTH", *login)
            client.call("FLUSHALL")

    empty()
    said, expected = _record(redis, writes)
    empty()
    actual = _replay(hearth, writes, said)
    assert _without_id(actual).split(b"\r\n") == _without_id(expected).split(b"\r\n"), (
        f"sent in {len(writes)} writes: {b''.join(writes)[:2000]}")
    return actual


def assert_same_conversation(hearth, redis, script, login=()):
    """In both protocols, one command at a time and as a single pipeline."""
    for opening in [], [["HELLO", 3]]:
        writes = [encode(*command) for command in [*opening, *commands(script), ["QUIT"]]]
        assert_same_bytes(hearth, redis, writes, login)
        # Since 7.2, Redis forgets to answer a failed login that follows an unsent reply.
        if redis.version < (7, 2) or "wrong" not in script:
            assert_same_bytes(hearth, redis, [b"".join(writes)], login)
