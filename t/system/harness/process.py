"""Child processes that cannot outlive the test run."""

import os
import subprocess
from concurrent.futures import ThreadPoolExecutor

SANITIZER = os.environ.get("HEARTH_SANITIZER", "")

# The death signal comes when the parent *thread* ends, so one lasting thread starts every child.
_parent = ThreadPoolExecutor(1)


def _tethered(command):
    return ["setpriv", "--pdeathsig", "KILL", *map(str, command)]


def spawn(command, **options):
    """As subprocess.Popen."""
    options.setdefault("stdin", subprocess.DEVNULL)
    return _parent.submit(subprocess.Popen, _tethered(command), **options).result()


def run(command, input="", check=True, timeout=90, **options):
    """As subprocess.run, with output captured as text and shown if the command fails."""
    result = subprocess.run(
        _tethered(command), input=input, capture_output=True, timeout=timeout,
        encoding="utf-8", errors="replace", **options)
    assert not check or result.returncode == 0, (
        f"{command} exited with {result.returncode}:\n{result.stdout}{result.stderr}")
    return result
