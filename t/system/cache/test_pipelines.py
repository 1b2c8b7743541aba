"""Hits in a pipeline with other requests: their order, and how long they are held back."""

import select

from harness import PATIENT, prove_cached
from harness.conversation import commands, requests
from harness.relay import LINKS, REPLIES

pytest_plugins = ["harness.relay"]


def test_a_run_of_different_reads_is_all_hits(start_hearth, redis, workers):
    hearth = start_hearth(redis, workers=workers, **PATIENT)
    client = hearth.connect()
    client.pipeline(commands("SET s text; HSET h f 1 g 2; ZADD z 1 m"))
    reads = commands("GET s; HGET h f; HGET h g; STRLEN s; ZSCORE z m; Get s; HGETALL h; GET none")
    expected = [prove_cached(client, *read) for read in reads]
    before = hearth.info()["keyspace_hits"]
    assert client.pipeline(reads * 20) == expected * 20 == redis.control.pipeline(reads * 20)
    assert hearth.info()["keyspace_hits"] == before + 160
    assert client.pipeline(commands("HGET h f; HSET h f 3; HGET h f; GET s")) == [
        b"1", 0, b"3", b"text"]


def test_a_hit_does_not_wait_long_for_the_reply_behind_it(start_relayed, relay):
    client = start_relayed(**PATIENT).connect()
    prove_cached(client, "GET", "k")
    with relay.hold(LINKS, REPLIES):
        client.write(requests("GET k; INCR n"))
        assert client.read() is None
        assert not select.select([client.socket], [], [], 0)[0]
    assert client.read() == 1
