"""Keeps the tests' nodes from seeking a real router or the public DHT.

One variable forbids both, and three places set it, so that no test has to:
- `tests/__init__.py`, for this process and those that inherit its variables;
- `bind_subprocesses`, for those that are given variables of their own;
- the base image of `tests/deploy/conftest.py`, for containers.

Only what starts in a network namespace that a test made may go without it.
`tests/homes/test_quarantine.py` counts the packets.
"""

import os
import subprocess
from contextlib import suppress
from functools import wraps

from overlay.host import NO_DISCOVERY


def bind_subprocesses():
    start, machine = subprocess.Popen.__init__, _namespace()

    @wraps(start)
    def start_bound(self, *arguments, env=None, **more):
        if env is not None and _namespace() == machine:
            env = {**env, NO_DISCOVERY: "1"}
        start(self, *arguments, env=env, **more)

    subprocess.Popen.__init__ = start_bound


def _namespace():
    with suppress(OSError):
        return os.readlink("/proc/thread-self/ns/net")
    return None
