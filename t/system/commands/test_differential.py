"""
Random commands go to Hearth over one Redis and to a twin Redis, and the replies must be equal.
HEARTH_DIFFERENTIAL_SEED and HEARTH_DIFFERENTIAL_COMMANDS choose another or a longer run.
"""

import os
import random
import time

import pytest

from harness import encode
from harness.sequences import Sequence

SEED = int(os.environ.get("HEARTH_DIFFERENTIAL_SEED", 1))
COMMANDS = int(os.environ.get("HEARTH_DIFFERENTIAL_COMMANDS", 8000))
UNORDERED = {"SMEMBERS", "SINTER", "SUNION", "SDIFF", "KEYS", "HKEYS", "HVALS", "HGETALL"}


def comparable(name, frame, value, queued):
    """The reply's bytes, unless Redis leaves something in it open."""
    if name == "HELLO":
        return frame[:frame.find(b"$2\r\nid")]
    if name == "HGETALL" and isinstance(value, list):
        return frame[:1], dict(zip(value[::2], value[1::2]))
    if name in UNORDERED and isinstance(value, (list, dict)):
        return frame[:1], value if isinstance(value, dict) else sorted(value)
    if name == "EXEC" and isinstance(value, list) and UNORDERED & set(queued):
        return [comparable(each, repr(item), item, []) for each, item in zip(queued, value)]
    return frame


def replies(client, batch):
    queued = []
    for name, *_ in batch:
        frame, value = client.read_frame()
        yield comparable(name, frame, value, queued)
        queued = [*queued, name] if value == "QUEUED" else []


def write_in_pieces(client, data, chance):
    cuts = sorted(chance.randrange(len(data)) for _ in range(chance.choice([0, 0, 1, 4])))
    for start, end in zip([0, *cuts], [*cuts, len(data)]):
        if start:
            time.sleep(0.0001)  # or the kernel would join the pieces again
        client.write(data[start:end])


def compare(hearth, twin, seed):
    chance = random.Random(seed)
    sequence = Sequence(chance)
    pairs = [(hearth.connect(protocol), twin.connect(protocol)) for protocol in (2, 3, 2)]
    turn = done = 0
    while done < COMMANDS:
        batch = sequence.batch()
        data = b"".join(encode(*command) for command in batch)
        client, direct = pairs[turn]
        direct.write(data)
        write_in_pieces(client, data, chance)
        for command, actual, expected in zip(batch, replies(client, batch), replies(direct, batch)):
            done += 1
            assert actual == expected, f"seed {seed}, command {done}: {command}"
        if any(command[0] == "EVAL" for command in batch):
            # Only its own client is promised an undeclared write at once, so others must wait.
            for each, _ in pairs:
                assert each.raw("EVAL", "return 1", 0) == b":1\r\n"
        if chance.random() < 0.3:
            turn = chance.randrange(len(pairs))


@pytest.mark.parametrize("directives", [
    {"invalidation": "keyspace"},
    {"invalidation": "tracking"},
    {"invalidation": "broadcast", "consistency": "strict"},
    {"maxmemory": "256kb", "maxmemory_policy": "allkeys-lru"},
    pytest.param({"workers": 2}, marks=pytest.mark.workers),
], ids=lambda directives: "-".join(map(str, directives.values())))
def test_replies_equal_a_twin_s(request, start_hearth, start_redis, redis, directives):
    hearth = start_hearth(redis, max_staleness="5s", **directives)
    compare(hearth, start_redis(), f"{SEED}-{request.node.callspec.id}")
    # Strict mode forwards every read that is pipelined behind a miss or a write.
    least_share = 0.04 if "consistency" in directives else 0.2
    assert hearth.info()["keyspace_hits"] > COMMANDS * least_share
