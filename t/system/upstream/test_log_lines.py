"""
An outage or a failover takes one line of the log at its start and one at its end. Failovers by DNS
are in test_name_resolution.py, and steps aside in test_harmless_choices.py.
"""

import contextlib
import time

import pytest

from harness import Closed, CommandCounts, wait_until
from harness.cluster import Cluster
from harness.freshness import reply_to
from harness.sentinel import Sentinels
from harness.story import SECONDS, Story
from harness.upstreams import FEED, connections_named

pytestmark = pytest.mark.workers

# Long enough that a busy machine does not make an outage of its own.
CALM = {"max_staleness": "2s", "workers": 2}


def knock(hearth, key="key"):
    """So that each worker meets the trouble too."""
    for _ in range(2):
        with contextlib.suppress(Closed):
            reply_to(hearth.connect(), "SET", key, "v")


def test_a_restart(start_hearth, redis, workers):
    hearth = start_hearth(redis, max_staleness="2s", workers=workers, upstream_outage_wait="200ms")
    story, before = Story(hearth), time.monotonic()
    redis.kill()
    hearth.wait_for_log("outage begins")
    noticed = time.monotonic()
    knock(hearth)
    down = time.monotonic() - noticed
    redis.start()
    seconds = story.expect(
        f"warning: upstream {redis.address}: outage begins: .*(refused|reset)",
        rf"notice: upstream {redis.address}: outage ends after {SECONDS} \(.+; "
        r"the server has restarted or been replaced\); caching, with invalidation \w+")
    assert 0.1 < down - 0.05 <= seconds <= time.monotonic() - before + 0.05


def test_a_silence_that_outlasts_several_connections(start_hearth, redis):
    hearth = start_hearth(redis, workers=2, upstream_timeout="700ms")
    story = Story(hearth)
    with redis.frozen():
        hearth.wait_for_log("outage begins")
        wait_until(lambda: "feed is down" in hearth.info()["invalidation_reason"], "a new attempt")
    assert story.expect(
        "warning: .*: outage begins: it has not answered a heartbeat",
        rf"outage ends after {SECONDS} \(.*heartbeat.*; later: no answer within upstream-timeout\)"
    ) >= 1.4


def test_a_lost_feed_is_no_outage(start_hearth, redis):
    story = Story(start_hearth(redis, **CALM))
    redis.call("CLIENT", "KILL", "ID", connections_named(redis, FEED)[0]["id"])
    story.expect(rf"its feed was lost for {SECONDS} \(.+\); caching")


def test_a_pause_of_hearth_s_own_is_not_blamed_on_redis(start_hearth, redis):
    hearth = start_hearth(redis)
    story = Story(hearth)
    with hearth.frozen():
        redis.call("DEBUG", "SLEEP", 0.6)
    counts = CommandCounts(redis)
    wait_until(lambda: counts["ping"] >= 2, "heartbeats")
    hearth.call("RELOAD")
    story.expect("configuration reloaded")


def test_an_outage_that_ends_in_a_fault(start_hearth, redis):
    hearth = start_hearth(redis, **CALM)
    story = Story(hearth)
    redis.kill()
    hearth.wait_for_log("outage begins")
    redis.write_config(requirepass="sesame")
    redis.login = ["sesame"]
    redis.start()
    hearth.wait_for_log("login is refused")
    redis.call("CONFIG", "SET", "requirepass", "")
    story.expect("outage begins",
                 "warning: .*outage ends after .*; caching nothing .* own login is refused",
                 f"notice: .*: fault ends after {SECONDS}; caching")


def test_an_outage_that_the_operator_ends(start_hearth, start_redis, redis):
    hearth, other = start_hearth(redis, **CALM), start_redis()
    story = Story(hearth)
    redis.kill()
    hearth.wait_for_log("outage begins")
    hearth.call("CONFIG", "SET", "upstream", other.address)
    story.expect("outage begins", "upstream changed",
                 f"{redis.address}: outage ends after {SECONDS} .*; Hearth has left it",
                 f"{other.address}: caching")


def expect_succession(story, kind, authority, old, new):
    succession = f"{authority} name {new.address} as primary in place of {old.address}"
    story.expect(
        f"warning: upstream {old.address}: {kind} begins: "
        + (succession if kind == "failover" else ".*(refused|reset)"),
        rf"notice: upstream {new.address}: {kind} ends after {SECONDS} \(.*{succession}\); caching")


@pytest.mark.parametrize("kind", ["outage", "failover"])
def test_sentinels_change_the_primary(start_redis, start_hearth, kind):
    group = Sentinels(start_redis)
    hearth = start_hearth(**group.directives(), **CALM)
    story = Story(hearth)
    knock(hearth)
    group.kill_primary() if kind == "outage" else group.force_failover()
    expect_succession(story, kind, "the Sentinels", group.replica, group.primary)


def test_a_sentinel_is_lost_and_returns(start_redis, start_hearth):
    group = Sentinels(start_redis)
    hearth, lost = start_hearth(**group.directives(), **CALM), group.sentinels[0]
    story, counts = Story(hearth), CommandCounts(group.primary)
    lost.kill()
    wait_until(lambda: counts["ping"] >= 6, "it to be tried again")
    lost.start()
    story.expect(rf"warning: {lost.address} \(a Sentinel\) is lost",
                 f"notice: {lost.address} .* names a primary again after {SECONDS}")


def test_a_cluster_changes_a_primary(start_redis, start_hearth):
    cluster = Cluster(start_redis)
    first, second, _ = cluster.primaries
    hearth = start_hearth(first, upstream_mode="cluster", **CALM)
    story = Story(hearth, nodes=3)
    knock(hearth, cluster.key_on(first))
    expect_succession(story, "outage", "the cluster's nodes", first, cluster.kill_primary(first))

    hearth = start_hearth(second, upstream_mode="cluster", **CALM)
    story = Story(hearth, nodes=3)
    cluster.replicas[second].call("CLUSTER", "FAILOVER")
    expect_succession(story, "failover", "the cluster's nodes", second,
                      cluster.wait_for_promotion(second))
