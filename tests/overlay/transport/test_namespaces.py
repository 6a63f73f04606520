"""Real nodes in network namespaces that reach nothing but each other."""

import ctypes
import json
import os
import shutil
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import pytest

from tests.waiting import wait_until
from trustnode import NetworkError
from trustnode.remote import RemoteNode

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


@contextmanager
def namespaces(*roles):
    if os.geteuid() or not (shutil.which("ip") and shutil.which("nft")):
        pytest.skip("this needs root, iproute2 and nftables")
    names = [f"trustnode-{role}-{os.getpid()}" for role in roles]
    try:
        for name in names:
            ip("netns", "add", name)
            ip("-n", name, "link", "set", "lo", "up")
        yield names
    finally:
        for name in names:
            subprocess.run(["ip", "netns", "delete", name])


def test_an_interface_that_is_down_or_unplugged_has_no_address_for_guests():
    script = "from overlay.addresses import interface_ips; print(*interface_ips())"
    with namespaces("inviter") as (name,):
        for link, address in (("a", "192.0.2.1"), ("b", "192.0.2.2"), ("c", "192.0.2.3")):
            ip("-n", name, "link", "add", f"{link}0", "type", "veth", "peer", f"{link}1")
            ip("-n", name, "address", "add", address, "dev", f"{link}0")
        for end in ("a0", "a1", "b0"):
            ip("-n", name, "link", "set", end, "up")

        def listed():
            words = ["ip", "netns", "exec", name, sys.executable, "-c", script]
            return {one for one in subprocess.check_output(words, text=True).split() if "." in one}

        wait_until(lambda: "192.0.2.1" in listed())
        assert listed() == {"127.0.0.1", "192.0.2.1"}


@pytest.fixture
def hosts():
    """A server with two addresses of each kind, and a client that takes only replies, whole."""
    with namespaces("server", "client") as names:
        server, client = names
        ip("-n", server, "link", "add", "wire", "type", "veth", "peer", "wire", "netns", client)
        for name, addresses in zip(names, (SERVER, CLIENT), strict=True):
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
        load(client, FIREWALL)
        yield names


def enter(namespace):
    """Moves the calling thread into one of the test's namespaces."""
    with open(f"/run/netns/{namespace}") as file:
        assert ctypes.CDLL(None).setns(file.fileno(), 0) == 0


@contextmanager
def running(namespace, directory, *flags):
    """Yields a function that runs a command against the node, and gives its JSON or None."""
    inside = ["ip", "netns", "exec", namespace, *TRUSTNODE]

    def ask(*words):
        if words == ("status",):  # it is polled, and a process each time would take long
            return thread.submit(RemoteNode(directory).status).result()
        command = [*inside, *words, "--json", "--data-dir", directory]
        return json.loads(subprocess.run(command, capture_output=True).stdout or "null")

    command = [*inside, "run", "--data-dir", directory, "--identity-work", "0", *flags]
    thread = ThreadPoolExecutor(1, initializer=enter, initargs=(namespace,))
    with thread, subprocess.Popen(command) as process:
        try:
            wait_until(lambda: ask("status"), despite=(NetworkError,))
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
        assert wait_until(lambda: client("blocklist"))[0]["subject"] == "ip:203.0.113.7"
        assert client("trust", "203.0.113.7")["complete"]  # with the server's index, in full pages


MASQUERADE = """
table ip home {
  chain out { type nat hook postrouting priority 100; oifname "wan" masquerade %s; }
}
"""
FORWARD = """
table ip opened {
  chain early {
    type nat hook prerouting priority -100; iif "wan" udp dport 7468 dnat to 192.168.1.2;
  }
}
"""
ONE_PORT = """
table inet one {
  chain out { type filter hook postrouting priority 0; udp sport != 7468 drop; }
}
"""


def load(namespace, rules):
    nft = ["ip", "netns", "exec", namespace, "nft", "-f", "-"]
    subprocess.run(nft, input=rules, text=True, check=True)


def wire(one, name, other, other_name):
    ip("-n", one, "link", "add", name, "type", "veth", "peer", other_name, "netns", other)
    ip("-n", one, "link", "set", name, "up")
    ip("-n", other, "link", "set", other_name, "up")


@pytest.fixture
def town():
    """A server with two addresses, and two homes. The second's router picks ports at random."""
    with namespaces("server", "router1", "home1", "router2", "home2") as names:
        server, *others = names
        ip("-n", server, "link", "add", "street", "up", "type", "bridge")
        for address in SERVER[:2]:
            ip("-n", server, "address", "add", address, "dev", "street")
        for n, router, home in zip((1, 2), others[::2], others[1::2], strict=True):
            wire(router, "wan", server, f"to{n}")
            wire(router, "lan", home, "lan")
            ip("-n", server, "link", "set", f"to{n}", "master", "street")
            ip("-n", router, "address", "add", f"192.0.2.1{n}/24", "dev", "wan")
            ip("-n", router, "address", "add", f"192.168.{n}.1/24", "dev", "lan")
            ip("-n", home, "address", "add", f"192.168.{n}.2/24", "dev", "lan")
            ip("-n", home, "route", "add", "default", "via", f"192.168.{n}.1")
            ip("netns", "exec", router, "sh", "-c", "echo 1 > /proc/sys/net/ipv4/ip_forward")
            load(router, MASQUERADE % ("", "random")[n - 1])
        yield names


def join(namespace, directory, invited):
    words = ["join", invited["invite"], "--data-dir", directory]
    ip("netns", "exec", namespace, *TRUSTNODE, *words)


def test_homes_behind_nat_join_by_invitation_and_become_clients(town, tmp_path):
    street, router, first, _, second = town
    with running(street, tmp_path / "server", "--network-key", "sesame") as server:
        assert server("invite")["addresses"] == ["192.0.2.1:7468", "192.0.2.2:7468"]
        join(first, tmp_path / "one", server("invite", "--address", "192.0.2.2:7468"))
        with running(first, tmp_path / "one") as one:
            wait_until(lambda: one("status")["client"])
            assert one("invite")["addresses"] == ["192.0.2.2:7468"]
            join(second, tmp_path / "two", one("invite"))
            with running(second, tmp_path / "two") as two:
                wait_until(lambda: server("status")["clients"] == 2)
                assert two("status")["client"] and not server("status")["peers"]
                assert one("report", "203.0.113.7", "bad")["replicas"] == 1
                assert wait_until(lambda: two("blocklist"))[0]["subject"] == "ip:203.0.113.7"
        load(router, FORWARD)
        with running(first, tmp_path / "one") as one:
            wait_until(lambda: server("status")["peers"] == 1)
            assert not one("status")["client"]
            assert one("invite")["addresses"][0] == "192.0.2.11:7468"


def test_a_home_steps_down_for_a_server_that_is_itself_behind_a_forwarded_port(town, tmp_path):
    _, router, first, other_router, second = town
    load(router, FORWARD)
    load(other_router, "flush ruleset" + MASQUERADE % "")  # so that it keeps ports too
    with (
        running(first, tmp_path / "server", "--open-network") as server,
        running(second, tmp_path / "home", "--bootstrap", "192.0.2.11:7468") as node,
    ):
        wait_until(lambda: node("status")["client"])
        assert not server("status")["client"]


def test_a_server_whose_probes_cannot_leave_makes_no_client(town, tmp_path):
    street, router, home, *_ = town
    load(street, ONE_PORT)
    load(router, FORWARD)
    with (
        running(street, tmp_path / "server", "--open-network") as server,
        running(home, tmp_path / "home", "--bootstrap", "192.0.2.1:7468") as node,
    ):
        time.sleep(10)  # two checks
        assert (node("status")["client"], server("status")["peers"]) == (False, 1)
