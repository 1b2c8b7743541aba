"""`cache-mode`: caching, forwarding, and forwarding while counting what would have been hits."""

import random

import pytest

from harness import PATIENT, CommandCounts, ReplyError, is_hit, prove_cached, wait_until
from harness.freshness import prove_fresh
from harness.load import VALUE, Load, Witness, hit_ratio, populate, reads, zipf
from harness.upstreams import FEED, MONITOR, connections_named, has_only_a_monitor, upstream_row

KEYS = [f"key:{number}" for number in range(2000)]


def switch(hearth, mode):
    assert hearth.call("CONFIG", "SET", "cache-mode", mode) == "OK"
    hearth.wait_for(cache_mode=mode, caching=mode)
    if mode == "on":
        hearth.wait_for_feed()


def wait_for_connection(redis):
    wait_until(lambda: connections_named(redis, MONITOR) + connections_named(redis, FEED),
               "Hearth to connect")


def test_defaults(hearth):
    names = "cache-mode", "tracking-max-memory", "upstream-overhead-limit"
    assert [hearth.call("CONFIG", "GET", name)[1] for name in names] == [b"on", b"2%", b"10%"]


@pytest.mark.parametrize("name, good, bad", [
    ("cache-mode", "observe", ["maybe", ""]),
    ("tracking-max-memory", "5%", ["101%", "-1%", "%", "much"]),
    ("upstream-overhead-limit", "off", ["-1%", "%", "10mb"]),
])
def test_bad_values_are_refused(hearth, name, good, bad):
    hearth.call("CONFIG", "SET", name, good)
    for value in bad:
        with pytest.raises(ReplyError, match=name):
            hearth.call("CONFIG", "SET", name, value)
    assert hearth.call("CONFIG", "GET", name)[1] == good.encode()


@pytest.mark.parametrize("mode", ["off", "observe"])
def test_every_read_is_forwarded_and_nothing_is_filled(start_hearth, redis, invalidation, mode):
    redis.call("SET", "key", "v")
    hearth = start_hearth(redis, feed=False, cache_mode=mode, invalidation=invalidation, **PATIENT)
    wait_for_connection(redis)
    client, counts = hearth.connect(), CommandCounts(redis)
    for _ in range(10):
        assert (client.call("GET", "key"), client.call("MGET", "key", "nil")) == (
            b"v", [b"v", None])
    assert (counts["get"], counts["mget"], counts["pttl"], counts["touch"]) == (10, 10, 0, 0)
    assert redis.info()["tracking_total_keys"] == 0
    info = hearth.info()
    assert (info["cache_mode"], info["caching"], upstream_row(hearth)["caching"]) == (mode,) * 3
    assert (info["keyspace_hits"], info["fills"], hearth.call("DBSIZE")) == (0, 0, 0)
    if mode == "off":
        assert has_only_a_monitor(redis) and info["invalidation_mode"] == "none"
        assert (info["observed_hits"], info["observed_misses"]) == (0, 0)


@pytest.mark.parametrize("mode", ["off", "observe"])
def test_nothing_stale_survives_a_spell_without_caching(start_hearth, redis, invalidation, mode,
                                                        workers):
    redis.call("SET", "key", "old")
    hearth = start_hearth(redis, invalidation=invalidation, workers=workers, **PATIENT)
    clients = [hearth.connect() for _ in range(workers)]
    assert {prove_cached(client, "GET", "key") for client in clients} == {b"old"}
    switch(hearth, mode)
    if mode == "off":
        wait_until(lambda: not connections_named(redis, FEED), "the feed to close")
    assert not any(is_hit(client, "GET", "key") for client in clients * 3)
    redis.call("SET", "key", "new")
    switch(hearth, "on")
    for client in clients:
        assert client.call("GET", "key") == b"new"
    for client in clients:
        prove_fresh(client, redis, "key")


@pytest.mark.workers
def test_switching_under_load_closes_nobody(start_hearth, redis):
    populate(redis, KEYS[:200])
    hearth = start_hearth(redis, workers=2, upstream_overhead_limit="off")
    with Witness(hearth, redis) as witness, Load(hearth, reads(KEYS[:200]), pause=0.001):
        for mode in ["off", "on", "observe", "on", "observe", "off", "observe", "on"] * 2:
            switch(hearth, mode)
            wait_until(lambda: (hit_ratio(hearth, 1000) > 0.9) == (mode == "on"), mode)
        witness.see_out_the_bound()


def read_mostly():
    chance = random.Random(1)
    return [("SET", key, VALUE) if chance.random() < 0.05 else ("GET", key)
            for key in zipf(KEYS, 8000, seed=2)]


def sessions():
    return [command for key in zipf(KEYS, 2000, seed=3)
            for command in (("GET", key), ("SET", key, VALUE))]


@pytest.mark.parametrize("traffic, low, high", [(read_mostly, 0.6, 1), (sessions, 0, 0.03)])
def test_observing_predicts_the_hit_ratio(start_redis, start_hearth, traffic, low, high):
    def play():
        for command in commands:
            client.call(*command)
        return hearth.info()

    redis, commands = start_redis(), traffic()
    gets = sum(command[0] == "GET" for command in commands)
    populate(redis, KEYS)
    hearth = start_hearth(redis, feed=False, cache_mode="observe", upstream_overhead_limit="off",
                          **PATIENT)
    client = hearth.connect()
    wait_for_connection(redis)
    counts = CommandCounts(redis)
    info = play()
    assert (counts["get"], counts["pttl"]) == (gets, 0)
    observed = info["observed_hits"] / (info["observed_hits"] + info["observed_misses"])

    switch(hearth, "on")
    prove_cached(client, "GET", "warm")
    before = hearth.info()["keyspace_hits"]
    real = (play()["keyspace_hits"] - before) / gets
    assert low <= real <= high
    assert observed == pytest.approx(real, abs=0.03)
