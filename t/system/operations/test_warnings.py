"""Settings that are legal but almost surely wrong, and the advice for a failed check."""

import os
import re

import pytest

from harness import HEARTH, ROOT, free_port, prove_cached, run
from harness.certificates import Authority
from harness.sentinel import NAME
from harness.upstreams import check


def warnings_for(tmp_path, text, **environment):
    (tmp_path / "hearth.conf").write_text(text)
    result = run([HEARTH, tmp_path / "hearth.conf", "--check-config"],
                 env={**os.environ, **environment})
    assert "The configuration is valid" in result.stdout
    return result.stderr.splitlines()


@pytest.mark.parametrize("text, warning", [
    ("no-cache-keys lock:*,session:*", "no-cache-keys: 'lock:*,session:*' is a single pattern"),
    ("cache-keys a:*|b:*", "separate several with spaces"),
    ('cache-keys "a:* b:*"', "outside any quotes"),
    ("cache-keys user:", "cache-keys: 'user:' matches only the key of just that name"),
    ("cache-keys user:%", "a prefix must end in *"),
    ("no-cache-keys ^lock", "looks like a regular expression"),
    ("no-cache-keys lock:.*", "looks like a regular expression"),
    ("cache-keys none", "nothing is cached"),
    ("no-cache-keys *", "'*' caches nothing"),
    ("cache-keys a:b:* c:*\nno-cache-keys a:*", "'a:b:*' caches nothing"),
    ("maxmemory 512", "maxmemory is only 512 bytes; give it a unit, as in 512mb"),
    ("maxmemory 999999gb", "more than this machine's"),
    ("maxmemory-clients 2048", "maxmemory-clients is only 2048 bytes"),
    ("cache-max-reply-size 1", "cache-max-reply-size is only 1 bytes"),
    ("tracking-max-memory 2", "tracking-max-memory is only 2 bytes"),
    ("client-output-buffer-limit pubsub 32 8 60", "pubsub is only 32 bytes"),
    ("max-staleness 500m", "max-staleness is 500 minutes; for milliseconds, write ms"),
    ("upstream-tls-server-name redis", "upstream-tls-server-name has no effect without TLS"),
    ("upstream rediss://localhost\nupstream-tls-verify no\nupstream-tls-ca-cert-file ca",
     "no effect with upstream-tls-verify no"),
    ("tls-cert-file a.crt", "tls-cert-file has no effect without tls-listen"),
    ("sentinel-password hunter2", "sentinel-password has no effect without upstream-mode"),
    ("upstream localhost:26379", "set upstream-mode sentinel"),
    ("upstream-mode sentinel\nsentinel-master a", "it must list the Sentinels"),
    ("invalidation tracking\nupstream-notifications enable", "upstream-notifications has no"),
    ("admin-password hunter2", "admin-password has no effect"),
    ('upstream-password "hunter2\\n"', "upstream-password starts or ends with a space"),
    ('upstream-password "hunter\\xe9"', "upstream-password is not UTF-8"),
    ("announce-address localhost:7000", "announce-address has no effect"),
    ("present-as cluster\nannounce-address 0.0.0.0:7000", "no client can connect to"),
    ("sentinel-listen 0.0.0.0:26380", "only on loopback"),
    ("cache-commands BF.EXISTS,BF.CARD", "'BF.EXISTS,BF.CARD' is no command's name"),
    ("cache-commands JSON.*", "'JSON.*' is no command's name"),
])
def test_a_mistake_gets_one_warning_and_passes(tmp_path, text, warning):
    [line] = warnings_for(tmp_path, text)
    assert line.startswith("hearth: warning: ") and warning in line and "hunter" not in line


@pytest.mark.parametrize("text", [
    (ROOT / "etc/hearth.conf").read_text(),
    r"cache-keys settings user.* 'a\,b:*' a[,;]*" "\nno-cache-keys user.lock.*",
    "maxmemory 0\nmaxmemory-clients 0\ntracking-max-memory 1%\ncache-max-age 1d",
    "upstream rediss://localhost/0\nupstream-tls-server-name redis",
    "sentinel-listen 127.0.0.1:26380\nannounce-address localhost:7000\ncache-commands BF.EXISTS",
], ids=["sample", "patterns", "sizes", "tls", "presenting"])
def test_sound_settings_get_none(tmp_path, text):
    assert warnings_for(tmp_path, text) == []


def test_an_authority_that_checks_no_client(tmp_path):
    authority = Authority(tmp_path)
    certificate, key = authority.issue("server")
    text = (f"tls-listen 127.0.0.1:6443\ntls-cert-file {certificate}\ntls-key-file {key}\n"
            f"tls-ca-cert-file {authority.certificate}\n")
    assert "asked for no certificate" in warnings_for(tmp_path, text)[0]
    assert warnings_for(tmp_path, text + "tls-auth-clients yes") == []


def test_mistakes_in_the_environment(tmp_path):
    assert warnings_for(tmp_path, "", HEARTH_MAXMEMROY="1gb", HEARTH_PASSWORD="hunter2") == [
        f"hearth: warning: HEARTH_{typed} names no directive, and is passed over; did you mean "
        f"HEARTH_{meant}?"
        for typed, meant in [("MAXMEMROY", "MAXMEMORY"), ("PASSWORD", "UPSTREAM_PASSWORD")]]


def test_warnings_come_at_start_on_reload_and_for_a_new_setting(start_hearth, redis):
    hearth = start_hearth(redis, cache_keys="user:")
    hearth.call("RELOAD")
    hearth.call("CONFIG", "SET", "maxmemory", 512)
    hearth.wait_for_log("warning: maxmemory is only 512 bytes")
    hearth.stop()
    assert hearth.log().count("warning: cache-keys: 'user:'") == 2
    assert "warning: cache-keys: 'user:'" in check(redis.address, cache_keys="user:")


def test_a_urls_database_is_passed_over_with_a_notice(start_hearth, start_redis, tmp_path):
    redis = start_redis(requirepass="hunter2")
    url = f"redis://:hunter2@{redis.address}/1"
    hearth = start_hearth(url, origins=[redis])
    hearth.wait_for_log("notice: upstream: .* clients choose their own")
    redis.call("SET", "key", "in 0")
    assert prove_cached(hearth.connect(password="hunter2"), "GET", "key") == b"in 0"
    assert "hunter" not in hearth.log()
    assert warnings_for(tmp_path, f"upstream {url}")[0].startswith("hearth: notice: upstream:")


def test_tls_to_a_plain_port(start_hearth, redis):
    url = f"rediss://{redis.address}"
    report = check(url, 1, upstream_timeout="200ms")
    assert "may not speak TLS" in report and "with redis:// in place of rediss://" in report
    start_hearth(url, feed=False, upstream_timeout="200ms").wait_for_log("may not speak TLS")


def test_a_failed_tls_check_names_the_next_step(start_redis, tmp_path):
    authority, stranger = Authority(tmp_path), Authority(tmp_path, "stranger")
    port, trust = free_port(), {"upstream_tls_ca_cert_file": authority.certificate}
    redis = start_redis(tls_port=port, **authority.directives(authority.issue("server")))
    url = f"rediss://localhost:{port}"
    assert "Set upstream-tls-ca-cert-file" in check(url, 1)
    assert "set upstream-tls-server-name" in check(url, 1, upstream_tls_server_name="x", **trust)
    certificate, key = stranger.issue("client")
    assert "may have refused upstream-tls-cert-file" in check(
        url, 1, upstream_tls_cert_file=certificate, upstream_tls_key_file=key, **trust)
    redis.write_config(**authority.directives(authority.issue("old", days=-1)))
    redis.restart()
    assert "Renew the server's certificate" in check(url, 1, **trust)


@pytest.mark.parametrize("options, advice", [
    ({}, "Hearth has no password. Set upstream-password"),
    ({"upstream_password": "hunter2"}, "set upstream-user too"),
    ({"upstream_user": "nobody", "upstream_password": "hunter2"}, "ACL GETUSER"),
    ({"upstream_mode": "cluster"}, "Hearth has no password"),
    ({"upstream_mode": "sentinel", "sentinel_master": NAME}, "Check sentinel-user"),
])
def test_a_failed_login_check_names_the_next_step(start_redis, options, advice):
    report = check(start_redis(requirepass="sesame").address, 1, **options)
    assert advice in report and not re.search("hunter|sesame", report)
