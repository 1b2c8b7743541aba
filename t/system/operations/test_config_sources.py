"""Where else settings come from: password files, the environment and included files."""

import os
import re
from pathlib import Path

import pytest

from harness import HEARTH, free_port, prove_cached, run, wait_until
from harness.certificates import Authority
from harness.sentinel import NAME, Sentinels


def setting(hearth, name):
    return hearth.call("CONFIG", "GET", name)[1].decode()


def refusal(*arguments, **options):
    result = run([HEARTH, *arguments, "--check-config"], check=False, **options)
    assert result.returncode == 1, result.stdout + result.stderr
    return result.stderr


def test_password_files_are_used_hidden_and_read_again(start_hearth, start_redis, tmp_path):
    redis = start_redis(requirepass="hunter1")
    upstream, admin = tmp_path / "upstream", tmp_path / "admin"
    upstream.write_text("hunter1\n")
    admin.write_text("hunter2")
    hearth = start_hearth(redis, admin_password="hunter2", upstream_password="overridden", flags=[
        "--upstream-password-file", upstream, "--admin-password-file", admin])
    prove_cached(hearth.connect(password="hunter1"), "GET", "key")
    assert setting(hearth, "upstream-password") == "(hidden)"

    redis.call("CONFIG", "SET", "requirepass", "hunter3")
    upstream.write_text("hunter3\r\n")
    admin.write_text("hunter4\n")
    hearth.call("RELOAD")
    prove_cached(hearth.connect(password="hunter3"), "GET", "other")
    assert "WRONGPASS" in hearth.admin().error("AUTH", "hunter2")

    admin.write_text("")
    assert "admin-password-file: the file is empty" in hearth.control.error("RELOAD")
    hearth.call("CONFIG", "SET", "hz", 20)
    assert hearth.admin(password="hunter4").call("PING") == "PONG"
    assert "hunter" not in hearth.log()


def test_a_password_given_later_wins_over_a_file(start_hearth, start_redis):
    redis = start_redis(requirepass="right")
    for flags in (["--upstream-password", "right"],
                  ["--upstream", f"redis://:right@{redis.address}"]):
        hearth = start_hearth(redis, upstream_password_file="missing", flags=flags)
        assert setting(hearth, "upstream-password-file") == ""


def test_the_sentinels_password_from_a_file(start_hearth, start_redis, tmp_path):
    group = Sentinels(start_redis)
    sentinel = group.sentinels[0]
    sentinel.call("ACL", "SETUSER", "watcher", "on", ">sesame", "+@all", "allchannels")
    (tmp_path / "password").write_text("sesame\n")
    hearth = start_hearth(sentinel.address, origins=[group.primary], upstream_mode="sentinel",
                          sentinel_master=NAME, sentinel_user="watcher",
                          sentinel_password_file=tmp_path / "password")
    prove_cached(hearth.connect(), "GET", "key")


def test_a_keys_passphrase_from_a_file(tmp_path):
    identity = Authority(tmp_path).issue("server")
    run(["openssl", "pkey", "-in", identity.key, "-aes128", "-passout", "pass:sesame",
         "-out", tmp_path / "locked.key"])
    (tmp_path / "phrase").write_text("sesame\n")
    flags = ["--tls-listen", f"127.0.0.1:{free_port()}", "--tls-cert-file", identity.certificate,
             "--tls-key-file", tmp_path / "locked.key"]
    assert "does not open it" in refusal(*flags)
    run([HEARTH, *flags, "--tls-key-file-pass-file", tmp_path / "phrase", "--check-config"])


def test_a_password_in_place_of_its_file_is_not_repeated():
    assert refusal("--upstream-password-file", "hunter2") == (
        "hearth: upstream-password-file: cannot read the file: No such file or directory\n")


@pytest.mark.parametrize("name", ["include", "upstream-password-file"])
def test_config_set_reads_no_file(hearth, name):
    assert "not for CONFIG SET" in hearth.control.error("CONFIG", "SET", name, hearth.config_path)


def test_the_environment_is_over_the_file_and_under_the_flags(start_hearth, redis):
    environment = {
        "HEARTH_HZ": "20", "HEARTH_MAXCLIENTS": "20", "HEARTH_CACHE_KEYS": "b:* 'c d:*'",
        "HEARTH_TIMEOUT": "", "HEARTH_PORT": "tcp://127.0.0.1:1", "HEARTH_SERVICE_HOST": "x",
        "HEARTH_PORT_6380_TCP_ADDR": "x", "HEARTH_ADMIN_PORT": "x", "HEARTH_UPSTREAM_PORT": "x"}
    hearth = start_hearth(redis, environment=environment, hz=15, maxclients=15, timeout=15,
                          cache_keys="a:*", flags=["--maxclients", "30"])
    hearth.call("RELOAD")
    assert [setting(hearth, name) for name in ("hz", "maxclients", "cache-keys", "timeout")] == [
        "20", "30", 'b:* "c d:*"', "15"]
    hearth.wait_for_log("configuration reloaded")
    assert "HEARTH_" not in hearth.log()


def test_a_bad_variable_is_named():
    assert "HEARTH_HZ: hz: must be from 1" in refusal(env={**os.environ, "HEARTH_HZ": "0"})


def test_included_lines_stand_in_their_place(start_hearth, redis, tmp_path):
    (tmp_path / "2.conf").write_text("hz 22\ncache-keys c:*\n")
    (tmp_path / "1.conf").write_text("hz 21\ncache-keys b:*\ntimeout 1\ninclude ../common\n")
    (tmp_path / "common").write_text("maxclients 50\n", encoding="utf-16")
    (tmp_path / "extra").write_text("maxmemory-samples 7\nlfu-log-factor 7\n")
    hearth = start_hearth(
        redis, cache_keys="a:*", include=["../*.conf", "../none/*.conf", "../common"], timeout=99,
        environment={"HEARTH_INCLUDE": "../extra", "HEARTH_LFU_LOG_FACTOR": "8"})
    names = "hz", "cache-keys", "timeout", "maxclients", "maxmemory-samples", "lfu-log-factor"
    assert [setting(hearth, name) for name in names] == ["22", "a:* b:* c:*", "99", "50", "7", "8"]
    (tmp_path / "3.conf").write_text("hz 23\n")
    hearth.call("RELOAD")
    assert setting(hearth, "hz") == "23"


def test_the_lists_of_files_included_by_flags_add_up(start_hearth, redis, tmp_path):
    for name in "ab":
        (tmp_path / name).write_text(f"no-cache-keys {name}:*\n")
    hearth = start_hearth(redis, flags=["--include", "../a", "--include", "../b"])
    assert setting(hearth, "no-cache-keys") == "a:* b:*"


@pytest.mark.parametrize("inner, error", [
    ("\nhz 0", "b:2: hz: must be from 1 to 500"),
    ("include missing", "b:1: cannot read missing: No such file or directory"),
    ("include b", "b:1: cannot read b: it is being read already, so the includes form a cycle"),
    ("include ./link", "b:1: cannot read ./link: it is being read already"),
    ("include [a]", "b:1: cannot read a: it is being read already"),
    ("include deep0", "deep14:1: cannot read deep15: includes are nested more than 16 deep"),
    ("include deep20\n" * 1100, "b:1023: cannot read deep20: more than 1,024 files"),
], ids=["value", "missing", "itself", "link", "pattern", "deep", "many"])
def test_a_bad_include_is_located(tmp_path, inner, error):
    (tmp_path / "a").write_text("include b\n")
    (tmp_path / "b").write_text(inner)
    (tmp_path / "link").symlink_to("a")
    for depth in range(20):
        (tmp_path / f"deep{depth}").write_text(f"include deep{depth + 1}\n")
    (tmp_path / "deep20").write_text("")
    assert refusal("a", cwd=tmp_path).startswith(f"hearth: {error}")


def seconds_to_keepalive(local_port, remote_port):
    """By the kernel's table of sockets. None while another timer runs, and 0 for no timer."""
    row = re.search(rf":{local_port:04X} \w+:{remote_port:04X} 01 \S+ 0([02]):(\w+)",
                    Path("/proc/net/tcp").read_text())
    return row and [int(row[2], 16) / os.sysconf("SC_CLK_TCK")]


def test_tcp_keepalive(start_hearth, redis):
    hearth = start_hearth(redis)
    cases = (None, 30, 60), (300, 270, 300), (0, 0, 0)
    for count, (value, low, high) in enumerate(cases, 1):
        if value is not None:
            hearth.call("CONFIG", "SET", "tcp-keepalive", value)
        client = hearth.connect()
        client.send("BLPOP", "queue", 0)  # for a new upstream connection
        redis.wait_for(blocked_clients=count)
        link = max(redis.client_list(), key=lambda row: (row["cmd"] == "blpop", int(row["id"])))
        link_port = int(link["addr"].rpartition(":")[2])
        for ends in (hearth.port, client.socket.getsockname()[1]), (link_port, redis.port):
            [seconds] = wait_until(lambda: seconds_to_keepalive(*ends), "a quiet connection")
            assert low <= seconds <= high
