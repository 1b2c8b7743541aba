"""Seeded network faults to run a history under. Their lengths are part of the fault."""

import time
from random import Random

from .relay import EVERYTHING, FEEDS, LINKS, REPLIES, REQUESTS

CALM_OPERATIONS = 2500


class Faults:
    def __init__(self, history, relay, redis, seed):
        self.history, self.relay, self.redis = history, relay, redis
        self.random = Random(seed)
        self.count = 0

    def round(self):
        """Each kind of fault once, in random order, with time to fill the tier in between."""
        faults = [self.late_feed, self.late_replies, self.late_requests, self.one_late_connection,
                  self.silent_feed, self.silent_network, self.silently_killed_link,
                  self.cut_feed, self.cut_link]
        self.random.shuffle(faults)
        for fault in faults:
            self.history.hearth.wait_for_feed()
            self.history.advance(CALM_OPERATIONS)
            fault()
            self.count += 1

    def _briefly(self):
        time.sleep(self.random.uniform(0.02, 0.2) * self.history.checker.max_staleness)

    def _past_the_lease(self):
        time.sleep(self.random.uniform(1.2, 1.6) * self.history.checker.max_staleness)

    def _one(self, which):
        return self.random.choice(self.relay.connections(which) or [which])

    def _stutter(self, which, direction):
        for _ in range(3):
            with self.relay.hold(which, direction):
                self._briefly()
            self.history.advance(100)

    def late_feed(self):
        self._stutter(FEEDS, REPLIES)

    def late_replies(self):
        self._stutter(LINKS, REPLIES)

    def late_requests(self):
        self._stutter(LINKS, REQUESTS)

    def one_late_connection(self):
        self._stutter(self._one(EVERYTHING), None)

    def silent_feed(self):
        with self.relay.hold(FEEDS):
            self._past_the_lease()

    def silent_network(self):
        with self.relay.hold(EVERYTHING):
            self._past_the_lease()

    def silently_killed_link(self):
        for link in self.random.sample(links := self.relay.connections(LINKS), min(1, len(links))):
            with self.relay.hold(link):
                self.redis.call("CLIENT", "KILL", "ADDR", link.upstream_address)
                self._past_the_lease()

    def _cut(self, which):
        """What is held first is lost with the connection: invalidations, or acknowledgements."""
        with self.relay.hold(which, REPLIES):
            self._briefly()
            self.relay.cut(which)

    def cut_feed(self):
        self._cut(self._one(FEEDS))

    def cut_link(self):
        self._cut(self.random.choice([LINKS, self._one(LINKS)]))
