"""docs/guide.md, followed word for word but for its addresses."""

import re

import pytest

from harness import HEARTH, ROOT, Hearth, free_port, is_hit, prove_cached, run, wait_until


@pytest.fixture
def hearth(make_server, redis):
    return make_server(Hearth, redis)


@pytest.fixture
def steps(hearth, redis):
    """For each numbered step, the lines of its examples."""
    places = {"redis.internal:6379": redis.address, "6380": hearth.port, "6381": hearth.admin_port,
              "6382": free_port(), "hearth hearth.conf": f"{HEARTH} {hearth.config_path}"}
    text = re.sub("|".join(places), lambda found: str(places[found[0]]),
                  (ROOT / "docs/guide.md").read_text())
    return [re.findall(r"^    (.*)", step, re.MULTILINE) for step in text.split("\n## ")[1:]]


def follow(lines):
    return "".join(run(["bash", "-o", "pipefail", "-c", line]).stdout for line in lines)


def test_from_first_start_to_rolling_back(hearth, steps):
    def read():
        return client.call("GET", "product:1")

    (*settings, check_config, check_upstream), (_, observe), prefixes, turn_on, roll_back = steps
    hearth.config_path.write_text("\n".join(settings))
    follow([check_config, check_upstream])

    client = hearth.start().connect()
    client.call("SET", "product:1", "tea")
    wait_until(lambda: read() and hearth.info()["observed_hits"] > 20, "observed hits")
    assert re.search(r"observed_hits:[1-9]", follow([observe]))
    wait_until(lambda: read() and re.search(r"product:.*\byes\b", follow(prefixes), re.DOTALL),
               "the prefix to pay")
    assert hearth.info()["keyspace_hits"] == 0

    assert "verification_failures:0" in follow(turn_on)
    prove_cached(client, "GET", "product:1")
    client.call("GET", "session:1")
    assert hearth.info()["bypass_pattern"] == 1

    assert follow(roll_back) == "OK\n"
    read()
    assert not is_hit(client, "GET", "product:1")
    assert read() == b"tea"
