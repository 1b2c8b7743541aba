"""
The caches of Laravel, Symfony, Rails and Django, with a connection and a password for each request.
They take many packages, so these run only when this file is named, as `./dev clients` does.
"""

import sys

import pytest

pytest_plugins = ["harness.applications"]

COMMANDS = {
    "laravel": ["php", "app-laravel.php"],
    "symfony": ["php", "app-symfony.php"],
    "rails": ["ruby", "app-rails.rb"],
    "django": [sys.executable, "app_django.py"],
}


@pytest.fixture
def application(start_application, framework):
    return start_application(*COMMANDS[framework])


@pytest.mark.parametrize("framework, action, direct_commands", [
    ("laravel", "read", 4), ("laravel", "read-tagged", 8),
    ("symfony", "read", 5), ("symfony", "read-tagged", 5),
    ("rails", "read", 4), ("django", "read", 4)])
def test_cache_reads_stay_in_hearth(application, action, direct_commands):
    application.check_reads_gain(action, direct_commands)


@pytest.mark.parametrize("framework", ["laravel", "rails", "django"])
def test_sessions_cost_no_more(application):
    application.check_sessions()


@pytest.mark.parametrize("framework", ["laravel", "rails", "django"])
def test_a_rate_limiter_costs_no_more(application):
    application.check_rate_limiter()
