"""A short history under random faults, in each mode. harness/history_run.py runs a long one."""

import pytest

from harness.history_checker import Checker, Register, Session, Violation, check_whole
from harness.history_run import run_under_faults

pytest_plugins = ["harness.relay"]


@pytest.mark.workers
@pytest.mark.parametrize("consistency", ["bounded", "strict"])
def test_history_with_two_workers(start_relayed, relay, redis, consistency):
    hearth = start_relayed(workers=2, consistency=consistency, max_staleness="100ms",
                           maxmemory_policy="adaptive", verify_hits=True,
                           upstream_overhead_limit="off")
    run_under_faults(hearth, relay, redis, seed=1)


def test_history_with_one_worker(start_relayed, relay, redis):
    run_under_faults(start_relayed(max_staleness="100ms", verify_hits=True), relay, redis, seed=2)


def register_at(ceiling):
    register = Register("key")
    register.ceiling = ceiling
    return register


@pytest.mark.parametrize("strict, through_hearth, delay, promise", [
    (False, True, 0, "Own writes"), (True, False, 0, "Strict"), (False, False, 1.1, "Bounded"),
])
def test_checker_names_the_promise_that_a_stale_read_breaks(strict, through_hearth, delay, promise):
    checker, register = Checker(strict, max_staleness=1), register_at(1)
    checker.acknowledged(register, 1, 0, through_hearth)
    checker.advance(delay)
    with pytest.raises(Violation, match=promise):
        Session().read(register, register.floor, 0)


def test_checker_catches_late_torn_and_repeated_values():
    register = register_at(1000)
    with pytest.raises(Violation, match="Expiry"):
        Session().read_expiring(register, register.floor, 1000, sent_at=1002, answered_at=1003)
    with pytest.raises(Violation, match="Whole"):
        check_whole([register, register_at(2000)], [1000, 1999])
    with pytest.raises(Violation, match="Once"):
        Session().wrote(register, 1001)
