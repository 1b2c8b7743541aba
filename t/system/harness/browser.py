"""Headless Chromium, driven by its DevTools protocol over a pair of pipes."""

import itertools
import json
import os
import shutil
import subprocess

from .process import spawn
from .waiting import TIMEOUT

FLAGS = ["--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync",
         "--disable-background-networking", "--disable-component-update", "--no-proxy-server",
         "--remote-debugging-pipe"]


class Browser:
    """One tab. `problems` collects its uncaught exceptions and console errors."""

    def __init__(self, profile):
        program = shutil.which(os.environ.get("CHROMIUM") or "chromium")
        assert program, "this test needs chromium on PATH, or CHROMIUM set"
        as_root = ["--no-sandbox"] if os.geteuid() == 0 else []
        # Chromium wants the pipes on descriptors 3 and 4.
        self._process = spawn(
            ["sh", "-c", 'exec "$@" 3<&0 4>&1 </dev/null >/dev/null 2>&1', "sh", program, *FLAGS,
             *as_root, f"--user-data-dir={profile}"],
            stdin=subprocess.PIPE, stdout=subprocess.PIPE, bufsize=0)
        self._numbers = itertools.count(1)
        self._unread = b""
        self._session = {}
        self.problems = []
        tab = self.call("Target.createTarget", url="about:blank")
        self._session = self.call("Target.attachToTarget", flatten=True, **tab)
        self.call("Runtime.enable")
        self.call("Log.enable")

    def close(self):
        """Chromium ends when its pipe does."""
        with self._process:
            self._process.stdin.close()
            try:
                self._process.wait(TIMEOUT)
            finally:
                self._process.kill()

    def _read(self):
        while b"\0" not in self._unread:
            piece = self._process.stdout.read(65536)
            assert piece, "Chromium has ended"
            self._unread += piece
        message, _, self._unread = self._unread.partition(b"\0")
        return json.loads(message)

    def call(self, method, **parameters):
        request = {"id": next(self._numbers), "method": method, "params": parameters}
        self._process.stdin.write(json.dumps({**request, **self._session}).encode() + b"\0")
        while (message := self._read()).get("id") != request["id"]:
            if message.get("method") in ("Runtime.exceptionThrown", "Log.entryAdded"):
                details = message["params"]
                if details.get("entry", {}).get("level", "error") == "error":
                    self.problems.append(details)
        assert "result" in message, message
        return message["result"]

    def open(self, url):
        self.call("Page.navigate", url=url)

    def evaluate(self, script):
        result = self.call("Runtime.evaluate", expression=script, returnByValue=True)
        assert "exceptionDetails" not in result, result
        return result["result"].get("value")

    def text(self, selector):
        return self.evaluate(f"document.querySelector({json.dumps(selector)})?.innerText ?? ''")
