"""The program's command line, its configuration file and its manual, from the outside."""

import os
import re
from pathlib import Path

import pytest

from harness import HEARTH, ROOT, free_port, prove_cached, run

PAGES = HEARTH.parent / "man"


def check_config(*arguments):
    return run([HEARTH, *arguments, "--check-config"], check=False)


def pairs(items):
    return dict(zip(items[::2], items[1::2]))


def config_get(hearth, pattern):
    return pairs([word.decode() for word in hearth.call("CONFIG", "GET", pattern)])


def rendered(page):
    text = run(["mandoc", "-T", "ascii", "-O", "width=1000", PAGES / page]).stdout
    return re.sub(".\b", "", text)


def test_version_is_the_packages():
    version = re.match(r"hearth \((.*?)\)", (ROOT / "debian/changelog").read_text())[1]
    assert run([HEARTH, "--version"]).stdout == f"hearth {version}\n"


def test_sample_file_is_valid():
    assert check_config(ROOT / "etc/hearth.conf").returncode == 0


def test_checking_creates_no_log(tmp_path):
    assert check_config("--logfile", tmp_path / "log").returncode == 0
    assert not (tmp_path / "log").exists()


def test_the_user_that_the_manual_suggests_can_cache(redis, start_hearth, invalidation):
    for line in re.findall(r"^    (ACL SETUSER .*)", (ROOT / "docs/deployment.md").read_text(),
                           re.MULTILINE):
        redis.call(*line.split())
    hearth = start_hearth(redis, upstream_user="hearth", upstream_password="PASSWORD",
                          invalidation=invalidation)
    prove_cached(hearth.connect(), "MGET", "a", "b")
    assert redis.call("ACL", "LOG") == []


def test_bad_file_exits_1_with_file_line_and_cause(tmp_path):
    path = tmp_path / "bad.conf"
    path.write_text("# a comment\nhz 10\nmaxmemroy 1gb\n")
    result = check_config(path)
    assert result.returncode == 1
    assert result.stderr == (
        f"hearth: {path}:3: unknown directive 'maxmemroy'; did you mean 'maxmemory'?\n")


@pytest.mark.parametrize("flags, status, cause", [
    (["--hz", "0"], 1, "hz: must be from 1 to 500"),
    (["--upstream-mode", "sentinel"], 1, "needs sentinel-master"),
    (["missing.conf"], 1, "cannot read missing.conf: No such file"),
    (["--logfile", "/missing/hearth.log"], 1, "cannot open the log file /missing/hearth.log"),
    (["--requirepass", "x"], 2, "clients log in with the upstream's passwords"),
    (["--cache-keys", "a", ROOT / "etc/hearth.conf"], 2, "a configuration file comes first"),
    (["--hertz", "1"], 2, "unknown directive 'hertz'"),
    (["--hz"], 2, "--hz needs a value"),
])
def test_bad_command_line(flags, status, cause):
    result = check_config(*flags)
    assert (result.returncode, result.stdout) == (status, "")
    assert cause in result.stderr


def test_pipe_is_refused_rather_than_waited_for(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    assert "it is a pipe" in check_config(tmp_path / "pipe").stderr


def test_flags_win_over_the_file_and_replace_its_lists(start_hearth, redis):
    hearth = start_hearth(redis, maxmemory="1mb", hz=20, cache_keys=["a:*", "b:*"], flags=[
        "--maxmemory", "2mb", "--cache-keys", "c:*", "--cache-keys", "d:*"])
    expected = {"maxmemory": "2097152", "hz": "20", "cache-keys": "c:* d:*"}
    assert expected.items() <= config_get(hearth, "*").items()


def test_workers_auto_counts_the_processors_it_may_use(start_hearth, redis):
    processor = min(os.sched_getaffinity(0))
    hearth = start_hearth(redis, workers="auto", wrapper=["taskset", "-c", processor])
    assert hearth.info()["workers"] == 1


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_file_saved_on_windows(start_hearth, redis, encoding):
    hearth = start_hearth(redis)
    text = hearth.config_path.read_text() + "MaxMemory = 1 GB\t# plenty\ncache-keys \"café:*\""
    hearth.config_path.write_text(text, encoding=encoding, newline="\r\n")
    hearth.restart()
    assert config_get(hearth, "maxmemory") == {"maxmemory": "1073741824"}
    prove_cached(hearth.connect(), "GET", "café:1")


def test_password_in_a_url_is_decoded_used_and_never_shown(start_hearth, start_redis):
    password = "hunter@/%:2"
    redis = start_redis(requirepass=password)
    url = f"redis://default:hunter%40%2F%25%3A2@{redis.address}/0"
    hearth = start_hearth(f"127.0.0.1:{free_port()}", origins=[redis], flags=["--upstream", url])
    prove_cached(hearth.connect(password=password), "GET", "key")

    assert config_get(hearth, "upstream") == {"upstream": redis.address}
    assert "hunter" not in hearth.log() + str(hearth.info())
    assert b"hunter" not in Path(f"/proc/{hearth.pid}/cmdline").read_bytes()


def test_help_and_manual_cover_every_directive(hearth):
    names = set(config_get(hearth, "*"))
    actions = {"help", "version", "check-config", "check-upstream"}
    flags = re.compile(r"^ +--([a-z-]+)", re.MULTILINE)
    assert set(flags.findall(run([HEARTH, "--help"]).stdout)) == names | actions
    assert set(flags.findall(rendered("hearth.1"))) == names | actions
    assert names <= {line.split()[0] for line in rendered("hearth.conf.5").splitlines() if line}


def test_manual_covers_every_admin_command(hearth):
    documented = re.findall(r"^\.(?:It )?Ic ([A-Z]+(?: [A-Z]+\b)?)(?= |$)",
                            (PAGES / "hearth.1").read_text(), re.MULTILINE)
    commands = set()
    for name, docs in pairs(hearth.call("COMMAND", "DOCS")).items():
        commands.update(pairs(pairs(docs)[b"subcommands"]) or [name])
    commands = {name.decode().upper().replace("|", " ") for name in commands}
    assert set(documented) == commands | {"COMMAND"}


@pytest.mark.parametrize("page", ["hearth.1", "hearth.conf.5"])
def test_manual_page_is_well_formed(page):
    assert run(["mandoc", "-T", "lint", PAGES / page]).stdout == ""
