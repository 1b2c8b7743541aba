"""Loopback ports that no other test, in this run or another, will be given."""

import random
import socket

# Below the kernel's range for outgoing connections, even with a cluster bus's offset added.
PORTS = range(11000, 21000)
CLUSTER_BUS_OFFSET = 10000

_random = random.SystemRandom()
_claims = []


def free_port():
    """The port stays ours until the test ends, so a server can restart on it."""
    while True:
        port = _random.choice(PORTS)
        claim = socket.socket(socket.AF_UNIX)
        try:
            # An abstract socket is a lock that vanishes with its owner.
            claim.bind(f"\0hearth-test-port-{port}")
            for number in port, port + CLUSTER_BUS_OFFSET:
                socket.create_server(("127.0.0.1", number)).close()
        except OSError:
            claim.close()
        else:
            _claims.append(claim)
            return port


def release_ports():
    while _claims:
        _claims.pop().close()
