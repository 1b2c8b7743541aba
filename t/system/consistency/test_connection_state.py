"""
Random clients change their connections' state while the upstream fails. No request may run under a
user, database, protocol or reply mode that its client did not ask for; harness/state_model.py has
the rules. A seed fixes the requests and the faults, but not how they interleave.

    HEARTH_STATE_SEED     the first seed (default: 1)
    HEARTH_STATE_SECONDS  each test goes on to further seeds for this long (default: 0)
"""

import itertools
import os
import time

import pytest

from harness import PATIENT
from harness.cluster import lasting_cluster
from harness.state_run import HEARTH_SETTINGS, UPSTREAM_SETTINGS, Run

FIRST_SEED = int(os.environ.get("HEARTH_STATE_SEED") or 1)
SECONDS = float(os.environ.get("HEARTH_STATE_SECONDS") or 0)

pytestmark = pytest.mark.timeout(SECONDS + 120)


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    with lasting_cluster(tmp_path_factory, replicas=False, **UPSTREAM_SETTINGS) as cluster:
        yield cluster


@pytest.fixture
def run_seeds(request, start_hearth, workers):
    def run_seeds(nodes, node_of, **options):
        deadline = time.monotonic() + SECONDS
        for seed in itertools.count(FIRST_SEED):
            print(f"seed {seed} begins", flush=True)
            run = Run(nodes, node_of, seed)
            hearth = start_hearth(nodes, workers=workers, **PATIENT, **HEARTH_SETTINGS, **options)
            run.drive(hearth)
            hearth.stop()
            print(run.check(), flush=True)
            request.node.servers.remove(hearth)  # a later failure need not show its log
            if time.monotonic() >= deadline:
                return

    return run_seeds


@pytest.mark.parametrize("outage", ["close", "error"])
def test_state_holds_over_one_server(run_seeds, start_redis, outage):
    redis = start_redis(**UPSTREAM_SETTINGS)
    run_seeds([redis], lambda key: redis, upstream_outage=outage)


def test_state_holds_over_a_cluster(run_seeds, cluster):
    run_seeds(cluster.primaries, cluster.owner, upstream_mode="cluster")
