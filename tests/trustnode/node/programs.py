"""Small host programs as processes, to interrupt and to watch as they exit."""

import signal
import subprocess
import sys
from contextlib import contextmanager
from textwrap import dedent

PRELUDE = """
import asyncio, os, signal, sys, threading, time
from dataclasses import dataclass
from trustnode import Model, SyncNode, TrustnodeError, Verdict

signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job starts without it
signal.alarm(120)  # a hang ends as a failure

def local(name="node", **settings):
    return SyncNode(name, **{"listen": "127.0.0.1:0", "identity_work": 0} | settings)

def say(*words):
    print(*words, flush=True)

def idle():
    while True:
        time.sleep(0.05)  # a signal that comes just before a sleep does not end it
"""


class Program(subprocess.Popen):
    def interrupt_at(self, line):
        assert self.stdout.readline() == f"{line}\n"
        self.send_signal(signal.SIGINT)

    def ending(self, status=0):
        """The rest of its lines. It must end without a complaint."""
        lines = self.stdout.read().splitlines()
        complaint = self.stderr.read()
        assert not complaint, complaint
        assert self.wait() == status, f"it ended with {self.returncode} after {lines}"
        return lines


@contextmanager
def program(directory, *parts):
    source = "".join(map(dedent, [PRELUDE, *parts]))
    command = [sys.executable, "-W", "ignore::DeprecationWarning", "-c", source]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with Program(command, cwd=directory, text=True, **pipes) as running:
        try:
            yield running
        finally:
            running.kill()
