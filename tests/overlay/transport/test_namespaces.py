"""Real nodes in two network namespaces that reach nothing but each other."""

import json
import os
import shutil
import subprocess
import sys
from contextlib import contextmanager

import pytest

from tests.trustnode.daemon.processes import eventually

pytestmark = pytest.mark.system

FIREWALL = """
table inet strict {
  chain early { type filter hook prerouting priority -500; exthdr frag exists drop; }
  chain input {
    type filter hook input priority 0; ct state established accept; meta l4proto udp drop;
  }
}
"""
SERVER = ["192.0.2.1/24", "192.0.2.2/24", "2001:db8::1/64", "2001:db8::2/64"]
CLIENT = ["192.0.2.9/24", "2001:db8::9/64"]
TRUSTNODE = [sys.executable, "-m", "trustnode"]


def ip(*words):
    subprocess.run(["ip", *words], check=True)


@pytest.fixture
def hosts():
    """A server with two addresses of each kind, and a client that takes only replies, whole."""
    if os.geteuid() or not (shutil.which("ip") and shutil.which("nft")):
        pytest.skip("this needs root, iproute2 and nftables")
    server, client = names = [f"trustnode-{role}-{os.getpid()}" for role in ("server", "client")]
    try:
        for name in names:
            ip("netns", "add", name)
        ip("-n", server, "link", "add", "wire", "type", "veth", "peer", "wire", "netns", client)
        for name, addresses in zip(names, (SERVER, CLIENT), strict=True):
            ip("-n", name, "link", "set", "lo", "up")
            ip("-n", name, "link", "set", "wire", "mtu", "1280", "up")
            for address in addresses:
                ip(
                    "-n",
                    name,
                    "address",
                    "add",
                    address,
                    "dev",
                    "wire",
                    *["nodad"] * (":" in address),
                )
        nft = ["ip", "netns", "exec", client, "nft", "-f", "-"]
        subprocess.run(nft, input=FIREWALL, text=True, check=True)
        yield names
    finally:
        for name in names:
            subprocess.run(["ip", "netns", "delete", name])


@contextmanager
def running(namespace, directory, *flags):
    """Yields a function that runs a command against the node, and gives its JSON or None."""
    inside = ["ip", "netns", "exec", namespace, *TRUSTNODE]

    def ask(*words):
        command = [*inside, *words, "--json", "--data-dir", directory]
        return json.loads(subprocess.run(command, capture_output=True).stdout or "null")

    command = [*inside, "run", "--data-dir", directory, "--identity-work", "0", *flags]
    with subprocess.Popen(command) as process:
        try:
            eventually(lambda: ask("status"))
            yield ask
        finally:
            process.terminate()


@pytest.mark.parametrize(
    ("wildcard", "called"),
    [
        ("0.0.0.0", "192.0.2.2"),
        ("[::]", "192.0.2.2"),
        ("[::]", "[2001:db8::1]"),
        ("[::]", "[2001:db8::2]"),
    ],
)
def test_a_client_behind_a_firewall_works_through_any_address(hosts, tmp_path, wildcard, called):
    rows = [f"{'s' * (n % 60)}{n},good" for n in range(400)]
    (tmp_path / "mine.csv").write_text("\n".join(["subject,score", *rows]))
    flags = ["--client", "--listen", "[::]:0", "--bootstrap", f"{called}:7468"]
    with (
        running(hosts[0], tmp_path / "server", "--listen", f"{wildcard}:7468") as server,
        running(hosts[1], tmp_path / "client", *flags) as client,
    ):
        assert client("report", "shop", "bad")["replicas"] == 1
        server("import", tmp_path / "mine.csv")
        server("report", "203.0.113.7", "bad")
        client("pin", server("status")["id"])
        assert eventually(lambda: client("blocklist"))[0]["subject"] == "ip:203.0.113.7"
        assert client("trust", "203.0.113.7")["complete"]  # with the server's index, in full pages
