"""`trustnode run` as a process of its own, on loopback."""

import subprocess
import sys

from protocols.errors import NetworkError
from tests.waiting import wait_until
from trustnode.remote import RemoteNode

COMMAND = [sys.executable, "-m", "trustnode"]
LOCAL = ["--listen", "127.0.0.1:0", "--api", "127.0.0.1:0", "--identity-work", "0"]


class Daemon:
    def __init__(self, directory, log, flags):
        self.directory, self._log = directory, log
        self.node = RemoteNode(directory)
        command = [*COMMAND, "run", "--data-dir", directory, *LOCAL, *flags]
        with log.open("w") as file:
            self.process = subprocess.Popen(command, stdout=file, stderr=file)

    @property
    def log(self):
        return self._log.read_text()

    def status(self):
        """Waits for the API."""

        def ask():
            assert self.process.poll() is None, self.log
            return self.node.status()

        return wait_until(ask, despite=NetworkError)

    def kill(self):
        self.process.kill()
        self.process.wait()
