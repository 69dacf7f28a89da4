"""Headless Chromium, driven through a pipe by its DevTools protocol."""

import json
import os
import shutil
import subprocess
import time
from contextlib import contextmanager

IS_INSTALLED = shutil.which("chromium") is not None
PATIENCE = 120.0

_FLAGS = (
    "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync --remote-debugging-pipe"
)


class Browser:
    def __init__(self, process):
        self._process, self._unread, self._count, self._session = process, b"", 0, None
        self.events = []

    def call(self, method, **params):
        self._count += 1
        message = {"id": self._count, "method": method, "params": params}
        if self._session and not method.startswith(("Target.", "Browser.")):
            message["sessionId"] = self._session
        self._process.stdin.write(json.dumps(message).encode() + b"\0")
        self._process.stdin.flush()
        while True:
            while b"\0" not in self._unread:
                received = self._process.stdout.read1()
                assert received, "Chromium has stopped"
                self._unread += received
            text, self._unread = self._unread.split(b"\0", 1)
            if (answer := json.loads(text)).get("id") == self._count:
                return answer.get("result", {})
            self.events.append(answer)

    def open(self, url):
        self._target = self.call("Target.createTarget", url=url)["targetId"]
        self._session = self.call("Target.attachToTarget", targetId=self._target, flatten=True)["sessionId"]

    def close_page(self):
        self.call("Target.closeTarget", targetId=self._target)

    def value(self, script):
        return (
            self.call("Runtime.evaluate", expression=script, returnByValue=True)
            .get("result", {})
            .get("value")
        )

    def wait_for(self, script):
        deadline = time.monotonic() + PATIENCE
        while not (found := self.value(script)):
            assert time.monotonic() < deadline, f"never true: {script}"
            time.sleep(0.02)
        return found

    def reach(self, stage):
        self.wait_for(f"document.body.dataset.stage == '{stage}'")

    def go_on_from(self, stage):
        self.wait_for(
            f"document.body.dataset.stage == '{stage}' && !document.getElementById('next').disabled"
        )
        self.value("document.getElementById('next').click()")


@contextmanager
def chromium(profile):
    flags = [*_FLAGS.split(), f"--user-data-dir={profile}"]
    if os.geteuid() == 0:
        flags.append("--no-sandbox")
    # The protocol runs over the descriptors 3 and 4.
    command = ["sh", "-c", 'exec chromium "$@" 3<&0 4>&1 </dev/null >/dev/null 2>&1', "sh", *flags]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        try:
            yield Browser(process)
        finally:
            process.terminate()
