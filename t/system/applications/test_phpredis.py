"""PHP's own pattern, with real phpredis: a connection and a password for each request."""

import pytest

from harness.applications import REQUESTS

pytest_plugins = ["harness.applications"]


@pytest.fixture
def php(start_application):
    return start_application("php", "app-phpredis.php")


@pytest.mark.parametrize("action, direct_commands", [
    ("read", 5), ("read-persistent", 6), ("read-pipelined-multi", 7)])
def test_cache_reads_stay_in_hearth(php, action, direct_commands):
    php.check_reads_gain(action, direct_commands)


def test_a_transaction_sent_step_by_step_saves_only_the_login(php):
    direct, proxied = php.measure_reads("read-multi")
    assert direct.total() == 7 * REQUESTS
    assert proxied["exec"] == REQUESTS and proxied.total() <= 5.1 * REQUESTS, proxied


def test_sessions_cost_no_more(php):
    php.check_sessions()


def test_a_rate_limiter_costs_no_more(php):
    php.check_rate_limiter()


def test_a_queue_costs_no_more(php):
    php.check_costs_no_more("queue", lambda job, _: [1, job])
