"""Hearth changes course by what caching costs a busy Redis, and says so. Clients never notice."""

import pytest

from harness import free_port, run, wait_until
from harness.freshness import prove_fresh
from harness.load import Load, Witness, hit_ratio, populate, reads, rewrites, writes
from harness.story import SECONDS, Story
from harness.upstreams import FEED, MONITOR, connections_named, has_only_a_monitor, upstream_row
from harness.web import fetch, samples

pytestmark = pytest.mark.plain

COMES_BACK_WITHIN = 30


@pytest.fixture
def port():
    return free_port()


def populated(redis, prefix, count):
    keys = [f"{prefix}{number}" for number in range(count)]
    populate(redis, keys)
    return keys


def course(hearth):
    info = hearth.info()
    return info["caching"], info["invalidation_mode"]


def node_metric(port, redis, name):
    return samples(fetch(port, "/metrics").text)[
        f'hearth_upstream_{name}{{node="{redis.address}"}}']


def wait_for_hits(hearth):
    wait_until(lambda: hit_ratio(hearth) > 0.9, "hits", COMES_BACK_WITHIN)


@pytest.mark.parametrize("mode, workers", [("broadcast", 1), ("keyspace", 2)])
def test_steps_aside_and_comes_back(start_redis, start_hearth, port, mode, workers):
    """The mode is named and the keys have no prefixes, so there is no cheaper feed to turn to."""
    redis = start_redis(notify_keyspace_events="KA" if mode == "keyspace" else "")
    hot, sessions = populated(redis, "hot", 200), populated(redis, "session", 10_000)
    hearth = start_hearth(redis, invalidation=mode, metrics_listen=f"127.0.0.1:{port}",
                          workers=workers)
    prove_fresh(hearth.connect(), redis, "key")
    story = Story(hearth)
    with Witness(hearth, redis) as witness:
        with Load(hearth, rewrites(sessions), pause=0.005), Load(redis, writes(sessions)):
            hearth.wait_for(caching="aside", invalidation_mode="none", cache_mode="on")
            hearth.wait_for_log("stepping aside")
            wait_until(lambda: has_only_a_monitor(redis), "the feed to close")
            wait_until(lambda: hearth.info()["bypass_aside"] > 0, "forwarded reads")
            row = upstream_row(hearth)
            assert row["caching"] == "aside" and row["caching_reason"]
            assert row["upstream_cpu"] > 50_000
            assert node_metric(port, redis, "stepped_aside") == 1
            assert fetch(port, "/readyz").status == 200
            witness.see_out_the_bound()
            redis.call("CLIENT", "KILL", "ID", connections_named(redis, MONITOR)[0]["id"])
            hearth.wait_for_log("still aside")

        with Load(hearth, reads(hot)):
            wait_for_hits(hearth)
            assert course(hearth) == ("on", mode)
            assert node_metric(port, redis, "stepped_aside") == 0
            assert len(connections_named(redis, FEED)) == 1
            witness.see_out_the_bound()
    prove_fresh(hearth.connect(), redis, "key")
    story.expect("warning: .*: stepping aside and forwarding everything: .*, and it is busy",
                 "warning: .*: its feed was lost for .*; still aside",
                 f"notice: .*: caching again after {SECONDS}, as it .*, with invalidation {mode}")


def test_auto_follows_a_workload_that_changes_both_ways(start_redis, start_hearth):
    """Once begun, the writes go on, so only the worth of the reads can bring the hits back."""
    redis = start_redis()
    hot, sessions = populated(redis, "hot", 200), populated(redis, "session", 10_000)
    hearth = start_hearth(redis, workers=2)
    with Witness(hearth, redis) as witness:
        with Load(hearth, reads(hot)):
            wait_for_hits(hearth)
            assert course(hearth) == ("on", "broadcast")
        with Load(redis, writes(sessions)):
            with Load(hearth, rewrites(sessions), pause=0.005):
                wait_until(lambda: course(hearth) != ("on", "broadcast"), "a change of course")
                assert upstream_row(hearth)["caching_reason"]
                witness.see_out_the_bound()
            with Load(hearth, reads(hot)):
                wait_for_hits(hearth)
                witness.see_out_the_bound()


@pytest.mark.parametrize("mode", ["auto", "broadcast"])
def test_hot_prefix_is_cached_beside_a_write_heavy_one(start_redis, start_hearth, mode):
    def unheard():
        """Redis takes 50,000 more writes. Is Hearth spared nearly all of them?"""
        heard, goal = hearth.info()["invalidations"], redis.command_counts()["set"] + 50_000
        wait_until(lambda: redis.command_counts()["set"] > goal, "writes")
        return hearth.info()["invalidations"] - heard < 1000

    redis = start_redis()
    hot, sessions = populated(redis, "item:", 200), populated(redis, "session:", 10_000)
    redis.call("SET", "key", "v")
    hearth = start_hearth(redis, invalidation=mode)
    with (Witness(hearth, redis, ["item:", "session:", ""]) as witness,
          Load(hearth, reads(hot), pause=0.005), Load(redis, writes(sessions))):
        wait_until(lambda: unheard() and hit_ratio(hearth, 5000) > 0.9,
                   "hits without the writes' announcements", COMES_BACK_WITHIN)
        if course(hearth) != ("on", "tracking") or mode == "broadcast":
            assert course(hearth) == ("narrowed", "broadcast")
            prefixes = str(upstream_row(hearth)["prefixes"])
            assert "item:" in prefixes and "session:" not in prefixes
            verdicts = {row[1]: row[-1] for row in hearth.call("PREFIXES")}
            assert (verdicts[b"item:"], verdicts[b"session:"]) == (b"yes", b"no")
        witness.see_out_the_bound()


def test_account_shows_what_hits_save(start_redis, start_hearth, port):
    def saving():
        row = upstream_row(hearth)
        return row["saved_cpu"] > row["spent_cpu"] > 0 and row["upstream_cpu"] > 0

    redis = start_redis()
    hot = populated(redis, "hot:", 200)
    hearth = start_hearth(redis, metrics_listen=f"127.0.0.1:{port}")
    with Load(hearth, reads(hot), pause=0.001):
        wait_until(saving, "UPSTREAMS to show a saving")
        saved = node_metric(port, redis, "saved_cpu_ratio")
        assert saved > node_metric(port, redis, "spent_cpu_ratio") > 0
        assert 0.1 < saved * 1e6 / upstream_row(hearth)["saved_cpu"] < 10
    assert upstream_row(hearth)["caching"] == "on"
    run(["promtool", "check", "metrics"], input=fetch(port, "/metrics").text)
