"""The manual's one command that makes hosts, runs the experiment on them and removes them."""

import json
import sys

import pytest

from deploy.testbed import ROOT
from deploy.testbed.local import LocalTestbed
from deploy.testbed.programs import execute
from tests.manual.pages import Commands

pytestmark = pytest.mark.system


@pytest.mark.usefixtures("host_image")
def test_it_runs_on_ipv6_and_loses_nothing(base_image, wheel, tmp_path, monkeypatch):
    """There are ten managers, so that not everyone holds everything."""
    line = Commands("docs/deploying.md").line("python -m deploy.testbed experiment --local")
    smaller = "--local=11", "--seconds=8", "--pause=1", "--base-image", base_image
    monkeypatch.chdir(ROOT)
    printed = execute(
        sys.executable, *line.split()[1:], *smaller, "--wheel", wheel, "--out", tmp_path
    )
    report = json.loads((tmp_path / "report.json").read_text())
    assert (report["setting"]["family"], report["lost"]) == ("IPv6", [])
    events = map(json.loads, (tmp_path / "events.jsonl").read_text().splitlines())
    raters = [event["host"] for event in events if event["op"] == "report" and event["ok"]]
    assert len(raters) == report["acknowledged"]
    assert len(set(raters)) == 11  # so every host had something to lose, on a slow machine too
    assert f"**0 of {report['acknowledged']}**" in printed
    assert report["clients"]["report"]["ok"] > 0
    phases = report["phases"]
    assert phases["delay"]["report"]["p50_ms"] > 60  # the least round trip
    assert phases["delay"]["dropped"] == 0 < phases["loss"]["dropped"]
    assert phases["partition"]["dropped"] > 2 * phases["loss"]["dropped"]
    for name in report["setting"]["killed"]:
        assert "status=9/KILL" in (tmp_path / "logs" / f"{name}.log").read_text()
    listings = "docker ps -a --format={{.Names}}; docker network ls; ip netns; ls /run"
    assert LocalTestbed(tmp_path / "hosts")._name not in execute("sh", "-ec", listings)
