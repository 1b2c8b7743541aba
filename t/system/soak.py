#!/usr/bin/python3
"""
A long run of mixed load with expiry, eviction, reloads, connection churn, network faults and
upstream restarts. Fails on a broken promise, or if memory or descriptors grow.

    HEARTH=build/hearth t/system/soak.py [--minutes 20]
"""

import argparse
import contextlib
import itertools
import os
import signal
import statistics
import time
from random import Random

from harness import Client, Hearth, Redis, ReplyError, encode, wait_until
from harness.history import History
from harness.history_faults import Faults
from harness.history_run import MODES, running
from harness.relay import Relay

BALLAST_KEYS = 20_000
MEMORY_SLACK = 1.15, 4 << 20  # a factor, and bytes
DESCRIPTOR_SLACK = 10

# What connections that come and go are doing when they leave.
VISITS = [
    b"",
    encode("GET", "ballast1")[:-3],
    encode("BLPOP", "empty", 0),
    encode("SUBSCRIBE", "news"),
    encode("WATCH", "watched") + encode("MULTI") + encode("INCR", "watched"),
    encode("HELLO", 3) + encode("CLIENT", "TRACKING", "on") + encode("GET", "ballast1"),
    encode("SELECT", 1) + encode("GET", "elsewhere") * 200,
    b"*1\r\nnonsense\r\n",
]


def ballast(number):
    return b"%d," % number * (1 + number % 150)


class Soak:
    def __init__(self, hearth, relay, redis, history, seed):
        self.hearth, self.redis, self.history = hearth, redis, history
        self.random = Random(seed)
        self.faults = Faults(history, relay, redis, seed)
        self.restarts = 0
        self.samples = []  # (resident bytes, descriptors)

    def cycle(self, number):
        self.reload()
        self.evict()
        self.churn()
        self.faults.round()
        if number % 3 == 2:
            self.restart_upstream()
        self.hearth.wait_for_feed()
        self.history.advance(50_000)
        self.samples.append((self.hearth.resident_memory(),
                             len(os.listdir(f"/proc/{self.hearth.pid}/fd"))))

    def reload(self):
        """A bad file, and then a good one with other settings."""
        choose = self.random.choice
        for counter, text in ("config_reload_failures", "nonsense 1\n"), ("config_reloads", ""):
            before = self.hearth.info()[counter]
            self.hearth.write_config(
                text, invalidation=choose(MODES), maxmemory=choose(["1mb", "2mb", "3mb"]),
                maxmemory_policy=choose(["adaptive", "allkeys-lru", "allkeys-lfu"]),
                active_expire_method=choose(["deadline", "sample"]),
                lazyfree_lazy_eviction=choose([True, False]))
            self.hearth.signal(signal.SIGHUP)
            wait_until(lambda: self.hearth.info()[counter] > before, counter)
        self.hearth.wait_for_feed()

    def evict(self):
        """Reads far more than the tier can hold."""
        with Client(self.hearth.port) as client:
            for _ in range(20):
                numbers = self.random.sample(range(BALLAST_KEYS), 250) * 3
                replies = client.pipeline([("GET", f"ballast{number}") for number in numbers])
                for number, reply in zip(numbers, replies):
                    assert isinstance(reply, ReplyError) or reply == ballast(number), number
                with self.history.lock:
                    self.history.operations += len(replies)

    def churn(self):
        for _ in range(10):
            with contextlib.ExitStack() as visitors:
                for _ in range(20):
                    visitor = visitors.enter_context(Client(self.hearth.port))
                    visitor.write(self.random.choice(VISITS))
                self.history.advance(500)

    def restart_upstream(self):
        """It saves first, so that no acknowledged write is lost."""
        self.redis.control.send("SHUTDOWN", "SAVE")
        self.redis.process.wait()
        self.redis.close_clients()
        self.redis.restart()
        self.restarts += 1

    def report(self, elapsed):
        memory, descriptors = self.samples[-1]
        print(f"{elapsed:5.0f} s: {self.history.operations:,} operations, {memory / 2**20:.1f} MiB "
              f"resident, {descriptors} descriptors, {self.faults.count} faults, "
              f"{self.restarts} restarts", flush=True)

    def demand_flat(self):
        """Compares the last quarter of the run with the second. The first is for warming up."""
        quarter = len(self.samples) // 4
        assert quarter, "the run was too short to show a trend"
        (memory, descriptors), (last_memory, last_descriptors) = (
            map(statistics.median, zip(*samples))
            for samples in (self.samples[quarter:2 * quarter], self.samples[-quarter:]))
        print(f"second quarter to last: {memory / 2**20:.1f} to {last_memory / 2**20:.1f} MiB, "
              f"{descriptors:.0f} to {last_descriptors:.0f} descriptors")
        assert last_memory <= memory * MEMORY_SLACK[0] + MEMORY_SLACK[1], "memory grew"
        assert last_descriptors <= descriptors + DESCRIPTOR_SLACK, "descriptors leaked"


def run(hearth, relay, redis, options):
    for start in range(0, BALLAST_KEYS, 1000):
        redis.control.pipeline([("SET", f"ballast{number}", ballast(number))
                                for number in range(start, start + 1000)])
    started = time.monotonic()
    with History(hearth, lambda key: redis, options.seed) as history:
        soak = Soak(hearth, relay, redis, history, options.seed)
        for number in itertools.count():
            soak.cycle(number)
            elapsed = time.monotonic() - started
            if number % 10 == 0:
                soak.report(elapsed)
            if elapsed > options.minutes * 60:
                break
        history.demand_hits()
    soak.report(elapsed)
    soak.demand_flat()
    hearth.wait_for(connected_clients=0, blocked_clients=0, pubsub_clients=0)
    info = hearth.info()
    events = {name: info[name] for name in ("expired_keys", "evicted_keys", "config_reloads")}
    assert all(events.values()), events
    print(f"no violation; {history.hit_share():.0%} hits; {events}")


def main():
    parser = argparse.ArgumentParser(description="Runs Hearth under mixed load for a long time.")
    parser.add_argument("--minutes", type=float, default=20)
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    with (running(Redis, notify_keyspace_events="KA") as redis,
          Relay(redis.port) as relay,
          running(Hearth, relay, workers=options.workers, max_staleness="200ms",
                  verify_hits=True) as hearth):
        run(hearth, relay, redis, options)


if __name__ == "__main__":
    main()
