"""`trustnode run` as a process of its own, on loopback."""

import subprocess
import sys
import time
from contextlib import suppress

from protocols.errors import NetworkError
from trustnode.api.client import Client

COMMAND = [sys.executable, "-m", "trustnode"]
LOCAL = ["--listen", "127.0.0.1:0", "--api", "127.0.0.1:0", "--identity-work", "0"]


def eventually(condition, patience=90):
    deadline = time.monotonic() + patience
    while not (result := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.02)
    return result


class Daemon:
    def __init__(self, directory, log, flags):
        self.directory, self._log = directory, log
        command = [*COMMAND, "run", "--data-dir", directory, *LOCAL, *flags]
        with log.open("w") as file:
            self.process = subprocess.Popen(command, stdout=file, stderr=file)

    @property
    def log(self):
        return self._log.read_text()

    def call(self, method, path, body=None):
        return Client(self.directory).call(method, path, body)

    def status(self):
        """Waits for the API."""

        def ask():
            assert self.process.poll() is None, self.log
            with suppress(NetworkError):
                return self.call("GET", "/v1/status")

        return eventually(ask)

    def kill(self):
        self.process.kill()
        self.process.wait()
