"""Hosts in network namespaces of their own, which reach nothing but each other."""

import ctypes
import json
import os
import shutil
import subprocess
import sys
import uuid
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from pathlib import Path

import pytest

from overlay.host import NO_DISCOVERY

TRUSTNODE = [sys.executable, "-m", "trustnode"]
_CLONE_NEWNET = 0x40000000


class Host:
    """A namespace belongs to a thread, so functions run there on threads that have entered it."""

    def __init__(self, stack: ExitStack, folder):
        if os.geteuid() or not (shutil.which("ip") and shutil.which("nft")):
            pytest.skip("this needs root, iproute2 and nftables")
        self.name = f"trustnode-host-{uuid.uuid4().hex[:8]}"  # unlike a testbed's names
        self.folder = folder
        self.stack = stack
        folder.mkdir()
        subprocess.run(["ip", "netns", "add", self.name], check=True)
        stack.callback(subprocess.run, ["ip", "netns", "delete", self.name])
        self._threads = stack.enter_context(ThreadPoolExecutor(16, initializer=self._enter))
        self.ip("link set lo up")

    def _enter(self):
        with open(f"/run/netns/{self.name}") as namespace:
            _move_thread_to(namespace)

    @contextmanager
    def entered(self):
        """The calling thread runs there, and so do the threads and processes that it starts."""
        with open("/proc/thread-self/ns/net") as home:
            self._enter()
            try:
                yield
            finally:
                _move_thread_to(home)

    def begin(self, function, *arguments, **keywords):
        return self._threads.submit(function, *arguments, **keywords)

    def call(self, function, *arguments, **keywords):
        return self.begin(function, *arguments, **keywords).result()

    def ip(self, words):
        subprocess.run(["ip", "-n", self.name, *words.split()], check=True)

    def own(self, *addresses):
        for address in addresses:
            self.ip(f"address add {address} dev lo")

    def run(self, *command, **more):
        more = {"capture_output": True, "text": True, "timeout": 120, "env": self._env()} | more
        return self.call(subprocess.run, command, **more)

    def start(self, log, *command):
        """It is killed at the end of the test."""
        with (self.folder / log).open("a") as file:
            more = {"stdout": file, "stderr": file, "env": self._env()}
            process = self.call(subprocess.Popen, command, **more)
        self.stack.callback(process.wait)
        self.stack.callback(process.kill)
        return process

    def trustnode(self, *words):
        done = self.run(*TRUSTNODE, *words)
        assert done.returncode == 0, done.stderr
        return json.loads(done.stdout) if "--json" in words else done.stdout

    def log(self, name):
        path = self.folder / name
        return path.read_text(errors="replace") if path.exists() else ""

    def _env(self):
        kept = {
            name: value
            for name, value in os.environ.items()
            if "proxy" not in name.lower() and not name.startswith(("TRUSTNODE_", "XDG_"))
        }
        kept.pop(NO_DISCOVERY, None)  # nothing leaves the test's namespaces
        path = f"{Path(sys.executable).parent}:{os.environ['PATH']}"
        return kept | {"HOME": str(self.folder), "PATH": path}


def _move_thread_to(namespace):
    assert ctypes.CDLL(None).setns(namespace.fileno(), _CLONE_NEWNET) == 0


def connect(router, router_address, host, address):
    """A wire between two hosts. The second one's default route leads over it."""
    near = f"w{uuid.uuid4().hex[:8]}"
    router.ip(f"link add {near} type veth peer uplink netns {host.name}")
    for one, wire, own in ((router, near, router_address), (host, "uplink", address)):
        one.ip(f"address add {own}/30 dev {wire}")
        one.ip(f"link set {wire} up")
    host.ip(f"route add default via {router_address}")
    assert router.run("sh", "-c", "echo 1 > /proc/sys/net/ipv4/ip_forward").returncode == 0
