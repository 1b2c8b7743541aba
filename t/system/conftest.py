"""
Fixtures for the system tests. The environment chooses what is tested:

    HEARTH            the program (default: build/hearth)
    REDIS_SERVER      the upstream (default: redis-server)
    HEARTH_SANITIZER  not empty if the program was built with a sanitizer
"""

import contextlib
import itertools

import pytest

pytest.register_assert_rewrite("harness")

from harness import SANITIZER, Hearth, Redis  # noqa: E402
from harness.ports import release_ports  # noqa: E402

LOG_TAIL = 8000

# Run only when named.
collect_ignore = ["applications/test_frameworks.py"]


def pytest_collection_modifyitems(config, items):
    if SANITIZER:
        config.hook.pytest_deselected(items=[i for i in items if i.get_closest_marker("plain")])
        items[:] = [item for item in items if not item.get_closest_marker("plain")]


@pytest.hookimpl(hookwrapper=True)
def pytest_runtest_makereport(item):
    report = (yield).get_result()
    if report.failed and report.when != "teardown":
        for server in getattr(item, "servers", []):
            report.sections.append((f"log of {server.directory.name}", server.log()[-LOG_TAIL:]))


@pytest.fixture
def cleanup():
    """An ExitStack that unwinds when the test ends. The servers are on it too."""
    with contextlib.ExitStack() as stack:
        stack.callback(release_ports)
        yield stack


@pytest.fixture
def make_server(request, tmp_path, cleanup):
    """Makes a server of the given class, not yet started, that ends with the test."""
    numbers = itertools.count(1)
    request.node.servers = []

    def make(kind, *arguments, **options):
        directory = tmp_path / f"{kind.__name__.lower()}-{next(numbers)}"
        directory.mkdir()
        server = kind(directory, *arguments, **options)
        request.node.servers.append(server)
        cleanup.callback(server.stop)
        cleanup.callback(server.close_clients)
        return server

    return make


@pytest.fixture
def start_redis(make_server):
    return lambda **options: make_server(Redis, **options).start()


@pytest.fixture
def start_hearth(make_server):
    """Returns once hits are possible, or with feed=False once the ports are open."""
    def start(upstream, feed=True, **options):
        hearth = make_server(Hearth, upstream, **options).start()
        if feed:
            hearth.wait_for_feed()
        return hearth

    return start


@pytest.fixture
def redis(start_redis):
    """Publishes keyspace notifications, so every invalidation mode works with it."""
    return start_redis(notify_keyspace_events="KEA")


@pytest.fixture
def hearth(start_hearth, redis):
    """In front of `redis`, with default settings."""
    return start_hearth(redis)


@pytest.fixture
def client(hearth):
    return hearth.connect()


@pytest.fixture(params=[2, 3], ids=["resp2", "resp3"])
def protocol(request):
    return request.param


@pytest.fixture(params=["keyspace", "tracking", "broadcast"])
def invalidation(request):
    return request.param


@pytest.fixture(params=[1, pytest.param(2, marks=pytest.mark.workers)], ids="workers{}".format)
def workers(request):
    return request.param
