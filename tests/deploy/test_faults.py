import os
import subprocess

import pytest

pytest.importorskip("pyinfra", reason="the testbed extra is not installed")

from deploy.testbed.faults import Faults, netem, rules
from deploy.testbed.inventory import Machine

TC = """#!/bin/sh
if [ "$2" != show ]; then echo "$@"; exit $STATUS; fi
echo "qdisc netem 8001: dev eth0 root refcnt 2 limit 1000 delay 5ms"
echo "qdisc netem 7468: dev ens5 root refcnt 2 limit 1000 delay 10ms"
"""
IP = '#!/bin/sh\necho "$4 via 10.0.0.1 dev ens5 src 10.0.0.9 uid 0 \\    cache"\n'


def shell(tmp_path, script, status=0):
    for name, text in (("tc", TC), ("ip", IP)):
        (tmp_path / name).write_text(text)
        (tmp_path / name).chmod(0o755)
    variables = {"PATH": f"{tmp_path}:{os.defpath}", "STATUS": str(status)}
    return subprocess.run(["sh", "-c", script], env=variables, capture_output=True, text=True)


def test_netem_goes_on_the_peers_link_and_replaces_only_our_own(tmp_path):
    removal = "qdisc delete dev ens5 root"
    assert shell(tmp_path, netem("10.0.0.2", 40)).stdout.splitlines() == [
        removal,
        "qdisc add dev ens5 root handle 7468: netem delay 40ms 10ms",
    ]
    assert shell(tmp_path, netem("10.0.0.2", 0)).stdout.splitlines() == [removal]


def test_a_host_without_netem_says_so(tmp_path):
    done = shell(tmp_path, netem("10.0.0.2", 40), status=2)
    assert (done.returncode, "--delay 0" in done.stderr) == (1, True)


def test_a_partition_cuts_both_ways_and_only_at_the_nodes_port():
    inside, outside = Machine("a", "fd00::1", port=9), Machine("b", client=True)
    faults = Faults(cut_off=(inside,))
    assert "udp dport 9 ip6 saddr != { fd00::1 } counter drop" in rules(inside, faults)
    assert "udp dport 7468 ip6 saddr { fd00::1 } counter drop" in rules(outside, faults)
    assert "drop" not in rules(inside, Faults(delay=40))
