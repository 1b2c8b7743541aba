"""
A long history under faults, over every invalidation mode and both consistencies. From t/system:

    HEARTH=../../build/hearth /usr/bin/python3 -m harness.history_run --operations 10000000
"""

import argparse
import contextlib
import itertools
import tempfile
import time
from pathlib import Path

from .history import History
from .history_faults import Faults
from .relay import Relay
from .servers import Hearth, Redis

MODES = "keyspace", "tracking", "broadcast"
CONSISTENCIES = "bounded", "strict"


@contextlib.contextmanager
def running(kind, *arguments, **options):
    """A server outside pytest. Its log is shown if the block fails."""
    with tempfile.TemporaryDirectory(prefix="hearth-history-") as directory:
        server = kind(Path(directory), *arguments, **options)
        try:
            yield server.start()
        except Exception:
            print(server.log()[-4000:])
            raise
        finally:
            server.close_clients()
            server.stop()


def run_under_faults(hearth, relay, redis, seed, operations=0, calm=5000):
    """Whole rounds of faults, with `calm` operations after each, until there are enough."""
    with History(hearth, lambda key: redis, seed) as history:
        faults = Faults(history, relay, redis, seed)
        while not faults.count or history.operations < operations:
            faults.round()
            hearth.wait_for_feed()
            history.advance(calm)
        history.demand_hits()
    foreign = [text for text in history.troubles if text != "closed"]
    assert not foreign, f"errors that no fault explains: {foreign}"
    return history, faults


def run_one(mode, consistency, seed, operations, workers):
    with (running(Redis, notify_keyspace_events="KA" if mode == "keyspace" else "") as redis,
          Relay(redis.port) as relay,
          running(Hearth, relay, invalidation=mode, consistency=consistency, workers=workers,
                  max_staleness="100ms", verify_hits=True) as hearth):
        history, faults = run_under_faults(hearth, relay, redis, seed, operations, calm=40_000)
        print(f"{mode:10}{consistency:8} seed {seed}: {history.operations:,} operations, "
              f"{history.hit_share():.0%} hits, {faults.count} faults", flush=True)
        return history.operations


def main():
    parser = argparse.ArgumentParser(description="Checks a long history under random faults.")
    parser.add_argument("--operations", type=int, default=10_000_000, help="over all runs")
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--mode", choices=MODES, action="append")
    parser.add_argument("--consistency", choices=CONSISTENCIES, action="append")
    options = parser.parse_args()
    runs = list(itertools.product(options.mode or MODES, options.consistency or CONSISTENCIES))
    started = time.monotonic()
    total = sum(run_one(*run, seed, options.operations / len(runs), options.workers)
                for seed, run in enumerate(runs, options.seed))
    print(f"{total:,} operations in {time.monotonic() - started:.0f} s, and no violation")


if __name__ == "__main__":
    main()
