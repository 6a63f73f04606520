"""No test or demo seeks a router or the public DHT. A home plays the developer's machine."""

import re
import sys

import pytest

from tests.homes import careless
from tests.manual.pages import ROOT

pytestmark = pytest.mark.system

NOTE_CALLS = """
table ip calls {
  set sent { typeof ip daddr . th dport; flags dynamic; }
  chain out {
    type filter hook output priority 0
    meta l4proto { tcp, udp } oifname != "lo" add @sent { ip daddr . th dport }
    meta l4proto { tcp, udp } th dport { 53, 1900 } add @sent { ip daddr . th dport }
  }
}
"""


def calls_of(machine, *arguments):
    """Runs Python, and returns where it sent packets: all that left, and any for DNS or SSDP."""
    machine.nft(NOTE_CALLS)
    done = machine.run(sys.executable, *arguments, cwd=ROOT, timeout=600)
    assert done.returncode == 0, done.stdout + done.stderr
    listed = machine.run("nft", "-n", "list", "set", "ip", "calls", "sent").stdout
    return {f"{ip}:{port}" for ip, port in re.findall(r"([\d.]{7,}) \. (\d+)", listed)}


def test_outside_the_tests_a_node_seeks_both(internet):
    pytest.importorskip("libtorrent")
    home, router = internet.home("home"), f"{internet.server('dht').address}:6881"
    calls = calls_of(home, "-c", careless.PROGRAM, home.folder / "node", router)
    assert calls == {"239.255.255.250:1900", router}


def test_a_careless_test_sends_nothing(internet):
    home = internet.home("home")
    arguments = careless.__file__, "-pno:cacheprovider", f"--basetemp={home.folder}/tests"
    assert not calls_of(home, "-m", "pytest", *arguments)


@pytest.mark.parametrize("flags", [[], ["--bittorrent"]], ids=str)
def test_a_demo_sends_nothing(internet, flags):
    if flags:
        pytest.importorskip("libtorrent")
    assert not calls_of(internet.home("home"), "-m", "trustnode", "demo", *flags)
