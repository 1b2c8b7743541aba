"""The status page, in a real browser, and who may see key names on it."""

import base64
import json

import pytest

from harness import PATIENT, free_port, prove_cached, wait_until
from harness.browser import Browser
from harness.web import fetch, outside_address

HOSTILE = '<img src=x onerror="window.broken=1"></script>&amp;\\"'


@pytest.fixture
def port():
    return free_port()


@pytest.fixture
def hearth(start_hearth, redis, port):
    return start_hearth(redis, metrics_listen=f"127.0.0.1:{port}", **PATIENT)


@pytest.fixture
def browser(tmp_path, cleanup):
    browser = Browser(tmp_path / "profile")
    cleanup.callback(browser.close)
    return browser


def wait_to_see(browser, selector, text, client=None, key=None):
    """With a client, keeps the key hot meanwhile."""
    def seen():
        if client:
            client.pipeline([("GET", key)] * 10)
        return text in browser.text(selector)

    wait_until(seen, f"{text!r} in {selector}")


def test_the_page_is_live_and_shows_names_as_text(hearth, client, redis, port, browser):
    prove_cached(client, "GET", HOSTILE)
    browser.open(f"http://127.0.0.1:{port}/")
    wait_to_see(browser, "#ratio .figure", "100.0%", client, HOSTILE)
    assert browser.text("#state") == "Caching"
    assert browser.text("#saved .figure") not in ("–", "0/s")
    assert "limit 256 MiB" in browser.text("#memory")
    assert redis.address in browser.text("#nodes")
    assert browser.text("#hotkeys td") == HOSTILE
    assert browser.evaluate("[document.images.length, 'broken' in window]") == [0, False]
    assert browser.evaluate("document.querySelector('#memory polyline').points.length") >= 2
    assert browser.problems == []

    wait_to_see(browser, "#hotkeys", r"\xff\x00\x0a", client, b"\xff\0\n")
    redis.stop()
    wait_to_see(browser, "#state", "Upstream unreachable")
    hearth.stop()
    wait_to_see(browser, "#state", "not answering")


def test_the_page_asks_for_the_password(hearth, client, port, browser):
    def log_in(password):
        browser.evaluate(f"document.querySelector('#password').value = {json.dumps(password)};"
                         "document.querySelector('#login button').click()")

    hearth.call("CONFIG", "SET", "admin-password", "sésame")
    browser.open(f"http://127.0.0.1:{port}/")
    wait_to_see(browser, "#hotkeys-note", "need the admin password", client, "private")
    log_in("wrong")
    wait_to_see(browser, "#hotkeys-note", "wrong", client, "private")
    assert "private" not in browser.text("body")
    log_in("sésame")
    wait_to_see(browser, "#hotkeys", "private", client, "private")
    assert browser.problems == []


# What a finger would have to scroll sideways for, or is too small to read.
MISFITS = """[...document.querySelectorAll("body, body *")].filter(each => each.offsetWidth && (
    each.getBoundingClientRect().right > screen.width || each.scrollWidth > each.clientWidth + 1
    && each.clientWidth || parseFloat(getComputedStyle(each).fontSize) < 12
)).map(each => each.outerHTML.slice(0, 80))"""


def test_the_page_fits_a_phone_and_shows_prefixes_as_text(hearth, client, redis, port, browser):
    prefix = '<img src=x onerror="window.broken=1">wwwwwwww:'
    key = prefix + "w" * 200
    hearth.call("CONFIG", "SET", "admin-password", "sesame")
    browser.call("Emulation.setDeviceMetricsOverride", width=320, height=640, screenWidth=320,
                 screenHeight=640, deviceScaleFactor=2, mobile=True)
    browser.open(f"http://127.0.0.1:{port}/")
    wait_to_see(browser, "#prefixes-note", "Hidden", client, key)
    assert browser.evaluate(MISFITS) == []
    assert browser.evaluate("document.querySelector('#login button').offsetHeight") >= 44

    browser.evaluate("document.querySelector('#password').value = 'sesame';"
                     "document.querySelector('#login button').click()")
    wait_to_see(browser, "#prefixes", "Yes", client, key)
    assert browser.text("#prefixes td") == prefix
    assert browser.evaluate("[document.images.length, 'broken' in window]") == [0, False]
    assert browser.evaluate("[innerWidth, visualViewport.scale]") == [320, 1]
    assert browser.evaluate(MISFITS) == []
    assert browser.evaluate("getComputedStyle(document.querySelector('#nodes td + td'), '::before')"
                            ".content") == '"State"'
    assert browser.problems == []


def test_the_policy_allows_only_the_page_s_own_script(hearth, port):
    policy = fetch(port, "/").headers["Content-Security-Policy"]
    assert "default-src 'none'" in policy and "script-src 'sha256-" in policy
    assert "unsafe" not in policy


def sees_names(client, port, **options):
    client.call("GET", "private")
    response = fetch(port, "/status.json", **options)
    named = 'private"' in response.text
    status = json.loads(response.text)
    assert bool(status["nodes"][0]["reason"]) == (status["prefixes"] is not None) == named
    return named


def test_without_a_password_only_local_peers_see_names(client, port):
    for host in "localhost", f"LOCALHOST:{port}", f"127.0.0.2:{port}", f"[::1]:{port}":
        assert sees_names(client, port, headers={"Host": host})
    for host in "rebound.example", "localhost.example", "127.0.0.1.example", "":
        assert not sees_names(client, port, headers={"Host": host})
    assert not sees_names(client, port, headers={"X-Forwarded-For": "192.0.2.1"})
    assert not sees_names(client, port, source=outside_address())


@pytest.mark.parametrize("password", ["a:b", "abcd", "abcde"])
def test_with_a_password_only_its_holders_see_names(hearth, client, port, password):
    def basic(text):
        return {"Authorization": "Basic " + base64.b64encode(text.encode()).decode()}

    hearth.call("CONFIG", "SET", "admin-password", password)
    assert sees_names(client, port, headers=basic(f"default:{password}"), source=outside_address())
    assert sees_names(client, port, headers=basic(f":{password}"))
    assert not sees_names(client, port)
    for wrong in password, f":{password}x", f":{password[:-1]}", ":", "", "x" * 4000:
        assert not sees_names(client, port, headers=basic(wrong))
    for garbage in "Basic", "Basic ====", "Basic !", "Bearer x":
        assert not sees_names(client, port, headers={"Authorization": garbage})
