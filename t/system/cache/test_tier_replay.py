"""hearth-replay, as someone sizing a tier would run it."""

import subprocess

import pytest

from harness import HEARTH

LOOP = "".join(f"key:{number}\n" for number in range(1000)) * 10


def replay(*arguments, trace=LOOP):
    return subprocess.run(
        [HEARTH.with_name("hearth-replay"), *arguments], input=trace.encode(),
        capture_output=True, timeout=60)


def rows(*arguments, **options):
    result = replay(*arguments, "-", **options)
    assert result.returncode == 0, result.stderr
    header, *lines = (line.split() for line in result.stdout.decode().splitlines())
    return [dict(zip(header, line)) for line in lines]


def test_a_loop_defeats_lru_until_it_fits():
    ratios = {(row["size"], row["policy"]): float(row["hit%"])
              for row in rows("--keys", "500,1000", "--policy", "exact-lru,adaptive")}
    assert ratios["500", "exact-lru"] == 0
    assert ratios["500", "adaptive"] > 40
    assert ratios["1000", "exact-lru"] == ratios["1000", "adaptive"] == 90


def test_a_size_in_bytes_holds_fewer_large_values():
    found = rows("--maxmemory", "100KB", "--value-size", "1kb", "--samples", "5,10")
    assert len(found) == 6
    assert all(60 < int(row["held"]) < 100 for row in found)


def test_keys_expire_at_the_given_rate():
    [row] = rows("--keys", "1000", "--policy", "volatile-lru", "--rate", "400", "--ttl", "4")
    assert float(row["hit%"]) == 50


def test_a_trace_saved_on_windows_reads_the_same():
    saved = "\ufeff" + LOOP.replace("\n", "\r\n\r\n").rstrip()
    assert rows("--keys", "700", trace=saved) == rows("--keys", "700")


@pytest.mark.parametrize("arguments, trace, status, cause", [
    ("-", LOOP, 2, "--keys or --maxmemory"),
    ("--keys 0 -", LOOP, 2, "'0' is not a number"),
    ("--maxmemory 1mb,2xb -", LOOP, 2, "'2xb' is not a size"),
    ("--keys 5 --policy fifo -", LOOP, 2, "'fifo' is not"),
    ("--maxmemory 1mb --policy exact-lru -", LOOP, 2, "use --keys"),
    ("--keys 5 no-such-trace", LOOP, 1, "No such file"),
    ("--keys 5 -", "\n\n", 1, "no keys"),
    ("--keys 5 -", "k\0e\0y\0", 1, "not text"),
], ids=lambda value: "loop" if value is LOOP else None)
def test_bad_input_is_refused_with_its_cause(arguments, trace, status, cause):
    result = replay(*arguments.split(), trace=trace)
    assert (result.returncode, result.stdout) == (status, b"")
    assert cause in result.stderr.decode()
