"""Asking a loopback HTTP port."""

import http.client
from collections import namedtuple

from .process import run
from .waiting import TIMEOUT

Response = namedtuple("Response", "status headers text")


def fetch(port, path, method="GET", headers=None, body=None, source="127.0.0.1"):
    connection = http.client.HTTPConnection("127.0.0.1", port, TIMEOUT, (source, 0))
    try:
        connection.request(method, path, body, headers or {})
        response = connection.getresponse()
        return Response(response.status, response.headers, response.read().decode())
    finally:
        connection.close()


def samples(text):
    """Prometheus's text format as a dict. Labels stay part of the name."""
    lines = (line.rpartition(" ") for line in text.splitlines() if not line.startswith("#"))
    return {name: float(value) for name, _, value in lines}


def outside_address():
    """An address of this machine. A loopback connection made from it does not look local."""
    addresses = [each for each in run(["hostname", "-I"]).stdout.split() if "." in each]
    assert addresses, "this test needs the machine to have an IPv4 address besides loopback"
    return addresses[0]
