"""
The history checker must catch a Hearth that lacks one of its guards. The mutant is the real build,
linked with copies of three source files in which a variable of the environment disables a guard.
One program serves for all three because linking it takes longer than any of the tests.
"""

import shlex
from pathlib import Path

import pytest

from harness import HEARTH, ROOT, Hearth, run
from harness.history_checker import Violation
from harness.history_run import run_under_faults

pytest_plugins = ["harness.relay"]
pytestmark = [pytest.mark.plain, pytest.mark.timeout(300)]

SOURCES = ROOT / "src"
# Far more than a mutant survives.
OPERATIONS = 600_000

# The file, the expression in it, and what that gives without the guard.
GUARDS = {
    "NO_FILL_GUARD": ("proxy/cache/fills.c", "fill->query.hash == hash", "false"),
    "NO_LEASE": ("proxy/pool/scope.c",
                 "feed_view_is_leased(&scope->feed, proxy->now, proxy->config->max_staleness)",
                 "scope->feed.audited_at != 0"),
    "NO_SETTLING": ("proxy/cache/cache.c", "cache_forget_all(access, set)", "0"),
}


def make_variable(name):
    """As the Makefile beside the program has it. Nothing is rebuilt."""
    rule = f"--eval=show-variable: ; @: $(info $({name}))"
    command = ["make", "--silent", "--no-print-directory", "--old-file=Makefile", rule]
    return shlex.split(run([*command, "show-variable"], cwd=HEARTH.parent).stdout)


def mutate(directory, switch):
    source, expression, broken = GUARDS[switch]
    text = (SOURCES / source).read_text()
    assert text.count(expression) == 1, f"{source} no longer has just one {expression!r}"
    copy = directory / Path(source).name
    copy.write_text(text.replace(expression, f'(getenv("{switch}") ? {broken} : {expression})'))
    return copy


@pytest.fixture(scope="module")
def mutant(tmp_path_factory):
    directory = tmp_path_factory.mktemp("mutant")
    compiler, *linking = map(make_variable,
                             ["COMPILE", "LDFLAGS", "hearth_OBJECTS", "hearth_LDADD", "LIBS"])
    run([*compiler, "-O0", "-g0", "-include", "stdlib.h", "-o", directory / "hearth",
         *(mutate(directory, switch) for switch in GUARDS), *sum(linking, [])],
        cwd=HEARTH.parent, timeout=240)
    return directory / "hearth"


@pytest.mark.parametrize("switch, options, promises", [
    ("NO_FILL_GUARD", {"consistency": "strict"}, {"Strict", "Own writes", "Whole", "Expiry"}),
    ("NO_LEASE", {"workers": 2}, {"Bounded"}),
    ("NO_SETTLING", {"workers": 2}, {"Own writes"}),
], ids=["fill-guard", "lease", "settling"])
def test_checker_catches_a_missing_guard(make_server, redis, relay, mutant, switch, options,
                                         promises):
    hearth = make_server(Hearth, relay, environment={switch: "1"}, max_staleness="100ms",
                         upstream_overhead_limit="off", **options)
    hearth.program = mutant
    hearth.start().wait_for_feed()
    with pytest.raises(Violation) as caught:
        run_under_faults(hearth, relay, redis, seed=3, operations=OPERATIONS)
    assert caught.value.promise in promises, caught.value
