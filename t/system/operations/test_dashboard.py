"""The Grafana dashboard and the alert rules, against the metrics of a real Hearth."""

import json
import re
import time

import pytest

from harness import PATIENT, ROOT, free_port, prove_cached, run
from harness.certificates import Authority
from harness.web import fetch, samples

ALERTS = ROOT / "etc/hearth-alerts.yml"
DASHBOARD = ROOT / "etc/hearth-dashboard.json"
EXPIRY = "hearth_tls_certificate_expiry_timestamp_seconds"
VARIABLES = {"$__rate_interval": "5m", "$__range": "5m", "$job": "hearth", "$instance": "one"}


@pytest.fixture
def port():
    return free_port()


@pytest.fixture
def authority(tmp_path):
    return Authority(tmp_path)


@pytest.fixture
def hearth(start_hearth, redis, authority, port):
    return start_hearth(redis, metrics_listen=f"127.0.0.1:{port}", **PATIENT,
                        tls_listen=f"127.0.0.1:{free_port()}",
                        **authority.directives(authority.issue("hearth", days=20)))


def scrape(port):
    return samples(fetch(port, "/metrics").text)


def test_rules_and_dashboard_name_only_real_metrics(hearth, port):
    run(["promtool", "check", "rules", ALERTS])
    offered = {name.partition("{")[0] for name in scrape(port)}
    for path in ALERTS, DASHBOARD:
        assert set(re.findall(r"hearth_\w+", path.read_text())) - offered == set()


def with_target(name):
    """As Prometheus would store it."""
    metric, _, labels = name.rstrip("}").partition("{")
    return f'{metric}{{job="hearth",instance="one",{labels}}}'


def drawn(target):
    """A query that gives 1 if the target has a number to draw, with the labels of its legend."""
    query = target["expr"]
    for name, value in VARIABLES.items():
        query = query.replace(name, value)
    query = f"({query}) > -Inf"
    for label in re.findall(r"{{(\w+)}}", target.get("legendFormat", "")):
        query = (f'label_replace({query}, "has", "{label}", "{label}", ".+")'
                 f' and on (has) label_replace(vector(1), "has", "{label}", "", "")')
    return f"count({query}) > bool 0"


def test_every_query_of_the_dashboard_draws_something(hearth, client, port, tmp_path):
    before = scrape(port)
    prove_cached(client, "GET", "key")
    client.call("SET", "key", "v")
    hearth.call("CONFIG", "SET", "cache-mode", "observe")
    hearth.wait_for_log("cache-mode is observe")
    client.pipeline([("GET", "key")] * 2)
    after = scrape(port)

    panels = json.loads(DASHBOARD.read_text())["panels"]
    assert len({panel["id"] for panel in panels}) == len(panels) > 10
    case = {"interval": "1m",
            "input_series": [{"series": with_target(name), "values": f"{before[name]:f} {value:f}"}
                             for name, value in after.items()],
            "promql_expr_test": [{"expr": drawn(target), "eval_time": "1m",
                                  "exp_samples": [{"labels": "{}", "value": 1}]}
                                 for panel in panels for target in panel["targets"]]}
    path = tmp_path / "test.yml"
    path.write_text(json.dumps({"tests": [case]}))
    run(["promtool", "test", "rules", path])


def days_left(port):
    return {name.split('"')[1]: round((expiry - time.time()) / 86400, 1)
            for name, expiry in scrape(port).items() if name.startswith(EXPIRY)}


def test_expiry_is_that_of_the_loaded_chain(hearth, authority, port):
    assert days_left(port) == {"tls-cert-file": 20}
    run(["promtool", "check", "metrics"], input=fetch(port, "/metrics").text)
    Authority(authority.directory, "middle", authority).issue("hearth", days=90)
    assert days_left(port) == {"tls-cert-file": 20}
    hearth.call("RELOAD")
    assert days_left(port) == {"tls-cert-file": 30}  # the intermediate's

    own = authority.issue("own", days=5)
    hearth.call("CONFIG", "SET", "tls-listen", "", "upstream", f"rediss://127.0.0.1:{free_port()}",
                "upstream-tls-cert-file", str(own.certificate),
                "upstream-tls-key-file", str(own.key))
    assert days_left(port) == {"upstream-tls-cert-file": 5}
