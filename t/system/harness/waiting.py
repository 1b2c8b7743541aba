"""Waiting for a condition. The limit is generous: it is reached only when a test fails."""

import time

TIMEOUT = 20


def wait_until(condition, what=None, timeout=TIMEOUT):
    """Calls `condition` until it returns something true, and returns that."""
    deadline = time.monotonic() + timeout
    pause = 0.001
    while True:
        last_chance = time.monotonic() > deadline
        result = condition()
        if result:
            return result
        if last_chance:
            raise AssertionError(f"waited {timeout} s in vain for {what or 'a condition'}")
        time.sleep(pause)
        pause = min(pause * 1.3, 0.02)
