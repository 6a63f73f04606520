"""The testbed's commands, over real SSH, on hosts with a real systemd. The tests run in order."""

import json
import os
import re
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

from deploy.testbed import ROOT
from deploy.testbed.inventory import read_inventory
from deploy.testbed.programs import execute
from tests.deploy.checkout import Checkout
from tests.manual.pages import Commands

pytestmark = pytest.mark.system

NAMES = ["host01", "host02", "host03", "client"]
DAEMON = "trustnode/daemon/run.py"


def run(*words, fails=False):
    command = [sys.executable, "-m", "deploy.testbed", *map(str, words)]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, input="")
    assert (done.returncode != 0) == fails, done.stdout + done.stderr
    assert fails or "Traceback" not in done.stderr, done.stderr
    return done.stderr if fails and "--json" not in words else done.stdout


def status(inventory, fails=False):
    return json.loads(run("status", inventory, "--json", fails=fails))


def column(found, key):
    return [found[name].get(key) for name in NAMES]


def ssh(inventory, name, script):
    (host,) = read_inventory(inventory).only([name])
    options = "-F", "none", "-i", host.ssh_key, "-o", f'UserKnownHostsFile="{host.known_hosts}"'
    return execute("ssh", *options, f"admin@{host.ssh_host}", "sudo sh -e", stdin=script)


def altered(wheel, directory, addition):
    """The wheel with more code at the end of the daemon's module."""
    with zipfile.ZipFile(wheel) as old, zipfile.ZipFile(directory / wheel.name, "w") as new:
        assert DAEMON in old.namelist()
        for name in old.namelist():
            new.writestr(name, old.read(name) + addition * (name == DAEMON))
    return directory / wheel.name


def leftovers():
    """What belongs to any testbed. Other tests, which may run meanwhile, use other names."""
    listings = "docker ps -a --format={{.Names}}; docker network ls; ip netns; ls /run"
    return set(re.findall(r"trustnode-[0-9a-f]{8}\S*", execute("sh", "-ec", listings)))


@pytest.fixture(scope="module")
def wheel(tmp_path_factory, base_image):
    pytest.importorskip("pyinfra", reason="the testbed extra is not installed")
    for program in ("ip", "nft", "ssh", "vde_switch", "wirefilter"):
        if not shutil.which(program):
            pytest.skip(f"{program} is not installed")
    directory = tmp_path_factory.mktemp("wheel")
    execute(sys.executable, "-m", "pip", "wheel", "--no-deps", "-w", directory, ROOT)
    return next(directory.iterdir())


@pytest.fixture(scope="module")
def inventory(tmp_path_factory, base_image, wheel):
    directory = tmp_path_factory.mktemp("test bed")
    path = Path(run("up", directory, "--hosts", 4, "--base-image", base_image).strip())
    path.write_text(path.read_text() + '[node]\nidentity_work = 4\nnetwork_key = "it\'s $ours"\n')
    yield path
    run("down", directory)


def test_a_host_with_another_key_is_refused(inventory):
    forged = inventory.with_name("forged.toml")
    forged.write_text(inventory.read_text().replace('= "known_hosts"', f'= "{os.devnull}"'))
    assert "No host key" in run("start", forged, "--only", "host01", fails=True)


def test_install_and_start(inventory, wheel):
    assert "host02: trustnode is not installed" in run("start", inventory, fails=True)
    run("install", inventory, "--wheel", wheel)
    run("start", inventory)
    found = status(inventory)
    assert len(set(column(found, "id"))) == 4
    assert column(found, "client") == [False, False, False, True]
    assert all(column(found, "peers"))
    owner = 'stat -c "%U %a" /etc/trustnode/trustnode.toml /var/lib/trustnode'
    assert ssh(inventory, "host01", owner).splitlines() == ["root 640", "trustnode 700"]


def test_upgrade_goes_one_by_one_and_keeps_identities(inventory, wheel, tmp_path):
    before = status(inventory)
    run("upgrade", inventory, "--wheel", altered(wheel, tmp_path, b"# newer\n"))
    after = status(inventory)
    assert column(after, "id") == column(before, "id")
    (release,) = set(column(after, "release"))
    assert release not in column(before, "release")
    assert release in ssh(
        inventory, "client", "cat /proc/$(systemctl show -P MainPID trustnode)/cmdline"
    )
    run("logs", inventory, "--out", tmp_path / "logs")
    moments = []
    for name in NAMES:
        lines = (tmp_path / "logs" / f"{name}.log").read_text().splitlines()
        for text in ("INFO stopped", f"node {after[name]['id']} listens"):
            moments.append([line.split()[3] for line in lines if text in line][-1])
    assert moments == sorted(moments)


def test_a_release_that_cannot_run_is_rolled_back_and_goes_no_further(inventory, wheel, tmp_path):
    before, process = status(inventory), "systemctl show -P MainPID trustnode"
    untouched = ssh(inventory, "host02", process)
    broken = altered(wheel, tmp_path, b"def run_daemon(*given): raise SystemExit('no fuel')\n")
    message = run("upgrade", inventory, "--wheel", broken, fails=True)
    assert "host01 is back on its former release" in message
    assert "no fuel" in message
    assert column(status(inventory), "release") == column(before, "release")
    assert ssh(inventory, "host02", process) == untouched


def test_the_experiment_leaves_a_standing_testbed_as_it_was(inventory, wheel, tmp_path):
    before = status(inventory)
    run("experiment", inventory, "--seconds=5", "--pause=0.5", "--wheel", wheel, "--out", tmp_path)
    report = json.loads((tmp_path / "report.json").read_text())
    assert report["acknowledged"] and not report["lost"]
    assert column(status(inventory), "id") == column(before, "id")
    assert not any("trustnode" in ssh(inventory, name, "nft list tables") for name in NAMES)


def test_stop_and_remove_keep_the_identity_until_it_is_purged(inventory, wheel):
    identity, only = status(inventory)["host03"]["id"], ("--only", "host03")
    run("stop", inventory, *only)
    assert "no node is running" in status(inventory, fails=True)["host03"]["problem"]
    run("remove", inventory, *only)
    run("install", inventory, "--wheel", wheel, *only)
    run("start", inventory, *only)
    assert status(inventory)["host03"]["id"] == identity
    run("remove", inventory, "--purge")
    traces = "find /etc /opt /usr/local /var/lib -name 'trustnode*'; getent passwd trustnode || :"
    assert [ssh(inventory, name, traces) for name in NAMES] == [""] * 4


def test_one_command_runs_the_experiment_on_ipv6_and_loses_nothing(base_image, wheel, tmp_path):
    """Ten managers, so that not everyone holds everything."""
    before = leftovers()
    hosts = "--local=11", "--ipv6", "--base-image", base_image
    printed = run(
        "experiment", *hosts, "--seconds=12", "--pause=1", "--wheel", wheel, "--out", tmp_path
    )
    report = json.loads((tmp_path / "report.json").read_text())
    assert report["lost"] == []
    assert report["acknowledged"] > 100
    assert f"**0 of {report['acknowledged']}**" in printed
    assert report["clients"]["report"]["ok"] > 0
    phases = report["phases"]
    assert phases["delay"]["report"]["p50_ms"] > 60  # the least round trip
    assert phases["delay"]["dropped"] == 0 < phases["loss"]["dropped"]
    assert phases["partition"]["dropped"] > 2 * phases["loss"]["dropped"]
    for name in report["setting"]["killed"]:
        assert "status=9/KILL" in (tmp_path / "logs" / f"{name}.log").read_text()
    assert leftovers() <= before


@pytest.mark.usefixtures("wheel")  # only for its skips: these commands build their own
def test_the_pages_commands_in_a_new_environment(base_image, tmp_path):
    """On fewer hosts and for less time. Those that `up` makes also stand in for the reader's."""
    page = Commands("docs/testbed.md")
    checkout = Checkout(tmp_path)
    execute(sys.executable, "-m", "venv", tmp_path / ".venv")
    checkout.variables["PATH"] = f"{tmp_path}/.venv/bin:{os.environ['PATH']}"

    def testbed(words, flags=""):
        return checkout.run(f"{page.line(f'python -m deploy.testbed {words}')} {flags}")

    checkout.run(page.line("pip"))
    checkout.run(f"{page.line('apt-get')} --simulate")
    checkout.run(page.line("cp"))
    assert len(read_inventory(tmp_path / "hosts.toml").hosts) == 4
    made = tmp_path / testbed("up", f"--hosts 4 --base-image {base_image}").strip()
    try:
        assert "**0 of " in testbed("experiment results", "--seconds 5 --pause 0.5")
        shutil.copy(made, tmp_path / "hosts.toml")
        for name in ("key", "known_hosts"):
            shutil.copy(made.with_name(name), tmp_path)
        testbed("install")
        testbed("start")
        assert "**0 of " in testbed("experiment hosts.toml", "--seconds 5 --pause 0.5")
    finally:
        testbed("down")
    assert not page.unused
