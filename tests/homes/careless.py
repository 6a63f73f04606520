"""Tests whose author took no care, for test_quarantine.py to run where it can count packets."""

import subprocess
import sys

PROGRAM = """
import sys, time
from trustnode import SyncNode

with SyncNode(sys.argv[1], listen="0.0.0.0:0", identity_work=0, dht_routers=sys.argv[2:]) as node:
    node.invite(anywhere=True)
    time.sleep(3)
"""


def test_a_node_in_this_process(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "argv", ["", str(tmp_path)])
    exec(PROGRAM)


def test_nodes_in_other_processes(tmp_path):
    started = [
        subprocess.Popen([sys.executable, "-c", PROGRAM, tmp_path / name], env=variables)
        for name, variables in (("inherited", None), ("bare", {}))
    ]
    assert [process.wait() for process in started] == [0, 0]
