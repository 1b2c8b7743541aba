"""hearth-replay, as someone sizing a tier would run it."""

import subprocess

import pytest

from harness import HEARTH

LOOP = "".join(f"key:{number}\n" for number in range(1000)) * 10


def replay(*arguments, trace=LOOP, encoding="utf-8"):
    return subprocess.run(
        [HEARTH.with_name("hearth-replay"), *arguments], input=trace.encode(encoding),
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


def recording(*commands, gap=0.001):
    """Each is words, perhaps after a source such as "[1 lua]"."""
    lines = ["OK"]
    for number, command in enumerate(commands):
        source, _, words = command.rpartition("] ")
        lines.append(f"{1_700_000_000 + number * gap:.6f} {source or '[0 [::1]:5000'}] "
                     + " ".join(f'"{word}"' for word in words.split()))
    return "\n".join(lines) + "\n"


MIXED = recording("GET a", "GET a", "SET a é", "GET a")


@pytest.mark.parametrize("trace", [LOOP, MIXED], ids=["keys", "recording"])
@pytest.mark.parametrize("start, ending, encoding", [
    ("", "\r", "utf-8"), ("\ufeff", "\r\n\r\n", "utf-8"), ("\ufeff", "\r\n", "utf-16-le")])
def test_a_trace_reads_the_same_however_it_was_saved(trace, start, ending, encoding):
    saved = start + trace.replace("\n", ending).rstrip()
    expected = rows("--keys", "700", trace=trace)
    assert rows("--keys", "700", trace=saved, encoding=encoding) == expected


def test_a_recording_may_be_cut_short_and_have_redis_cli_s_remarks():
    trace = "$ redis-cli MONITOR\n" + MIXED + 'Error: closed\nOK\n1700000001.000000 [0 x] "GE'
    assert rows("--keys", "9", trace=trace) == rows("--keys", "9", trace=MIXED)


@pytest.mark.parametrize("commands, hits", [
    ("SET k v PX 2500; GET k; GET k; GET k", 1),
    ("SET k v EXAT 1700000003; GET k; GET k; GET k", 1),
    ("SETEX k 4 v; SET k w; GET k; GET k; GET k", 2),
    ("SETEX k 4 v; SET k w KEEPTTL; GET k; GET k; GET k", 1),
    ("SETEX k 4 v; SET k w NX EX 60; GET k; GET k; GET k", 1),
    ("EXPIRE k 4; APPEND k w; GET k; GET k; GET k", 1),
    ("EXPIRE k 4; EXPIRE k 60 NX; GET k; GET k; GET k", 1),
    ("EXPIRE k 4; PERSIST k; GET k; GET k; GET k", 2),
    ("GETEX j EX 4; RENAME j k; GET k; GET k; GET k", 1),
    ("DEL k; EXPIRE k 3; GET k; GET k; GET k", 2),
    ("EXPIRE k 4; FLUSHDB; GET k; GET k; GET k", 2),
    ("[1 a] EXPIRE k 3; GET k; GET k; GET k", 2),
    ("EXPIRE k 9223372036854775807; GET k; GET k; GET k", 2),
    ("GET k; [1 a] GET k; GET k", 1),
    ("GET k; EVAL s 0; [0 lua] get k; [0 lua] del k; GET k; GET k", 1),
    ("GET k; SUNIONSTORE to k; GET k; MSET a k; GET k", 2),
    ("GET k; WATCH k; GET k; [0 b] GET k; UNWATCH; GET k", 2),
    ("GET k; MULTI; GET k; INCR n; EXEC; GET k; GET k", 2),
    ("JSON.GET k $; JSON.SET k $ 1; JSON.GET k $; JSON.GET k $", 1),
    (r"GET \x6b; GET k; GET \"k", 1),
])
def test_what_a_recording_shows_decides_the_hits(commands, hits):
    """A second apart, with three reads that could be cached."""
    [row] = rows("--keys", "9", "--policy", "allkeys-lru",
                 trace=recording(*commands.split("; "), gap=1))
    assert row["hit%"] == f"{100 * hits / 3:.2f}"


def test_a_key_that_is_set_anew_after_each_expiry_is_not_taken_for_a_session():
    cycle = ["GET k", "SET k v PX 3500", "GET k", "GET k", "GET k"]
    [row] = rows("--keys", "9", "--policy", "adaptive", trace=recording(*cycle * 10, gap=1))
    assert row["hit%"] == "50.00"


def test_replies_grow_old_as_in_the_proxy():
    trace = recording("GET k", "GET k", "PING", "GET k", gap=25)
    found = [rows("--keys", "9", *options, trace=trace)[0] for options in ([], ["--max-age", "0"])]
    assert [(row["hit%"], row["saved%"]) for row in found] == [
        ("33.33", "25.00"), ("66.67", "50.00")]


@pytest.mark.parametrize("arguments, trace, status, cause", [
    ("-", LOOP, 2, "--keys or --maxmemory"),
    ("--keys 0 -", LOOP, 2, "'0' is not a number"),
    ("--maxmemory 1mb,2xb -", LOOP, 2, "'2xb' is not a size"),
    ("--keys 5 --policy fifo -", LOOP, 2, "'fifo' is not"),
    ("--maxmemory 1mb --policy exact-lru -", LOOP, 2, "use --keys"),
    ("--keys 5 no-such-trace", LOOP, 1, "No such file"),
    ("--keys 5 -", "\n\n", 1, "no keys"),
    ("--keys 5 -", "k\0e\0y\0", 1, "not text"),
    ("--keys 5 -", "OK\n", 1, "MONITOR saw no commands"),
    ("--keys 5 -", "NOAUTH Authentication required.\n", 1, "MONITOR did not run: NOAUTH"),
    ("--keys 5 -", recording("SET k v", "PING"), 1, "none of its 2 requests"),
    ("--keys 5 -", MIXED.replace('"SET"', "SET"), 1, "line 4: "),
    ("--keys 5 -", recording("GET a", "GET a", "GET a", gap=-5), 1, "line 3: its time is before"),
    ("--keys 5 --policy exact-lru -", MIXED, 1, "needs a list of keys"),
], ids=lambda value: "trace" if len(str(value)) > 50 else None)
def test_bad_input_is_refused_with_its_cause(arguments, trace, status, cause):
    result = replay(*arguments.split(), trace=trace)
    assert (result.returncode, result.stdout) == (status, b"")
    assert cause in result.stderr.decode()
