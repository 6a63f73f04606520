"""The testbed's commands, over real SSH, on hosts with a real systemd. The tests run in order."""

import json
import os
import shlex
import shutil
import sys
import zipfile

import pytest

from deploy.testbed import ROOT
from deploy.testbed.inventory import read_inventory
from deploy.testbed.programs import execute
from tests.deploy.checkout import Checkout, build_wheel
from tests.manual.pages import Commands

pytestmark = pytest.mark.system

NAMES = ["host01", "host02", "host03", "client"]
DAEMON = "trustnode/daemon/run.py"
CANNOT_RUN = b"def run_daemon(*given): raise SystemExit('no fuel')\n"
OLD_RELEASE = "063acd9"  # it speaks wire version 1
TESTBED = "python -m deploy.testbed"
PAGE = Commands("docs/deploying.md", after="## The testbed")


class Operator(Checkout):
    """An Operator types the testbed's commands, in an environment made as the page says."""

    def __init__(self, folder):
        super().__init__(folder)
        execute(sys.executable, "-m", "venv", folder / ".venv")
        self.variables["PATH"] = f"{folder}/.venv/bin:{os.environ['PATH']}"
        self.run(f"{PAGE.line('pip')} --no-compile")

    def testbed(self, words, *flags, fails=False):
        """Types the page's line that begins with these words, if it has one, and more flags."""
        line = f"{TESTBED} {words}"
        if any(one.startswith(line) for one in PAGE.lines):
            line = PAGE.line(line)
        done = self.attempt(f"{line} {shlex.join(map(str, flags))}")
        assert (done.returncode != 0) == fails, done.stdout + done.stderr
        assert "Traceback" not in done.stderr, done.stderr
        return done

    def status(self, fails=False):
        return json.loads(self.testbed("status hosts.toml", "--json", fails=fails).stdout)

    def ssh(self, name, script):
        (host,) = read_inventory(self.folder / "hosts.toml").only([name])
        keys = "-F", "none", "-i", host.ssh_key, "-o", f'UserKnownHostsFile="{host.known_hosts}"'
        return execute("ssh", *keys, f"admin@{host.ssh_host}", "sudo sh -e", stdin=script)

    def ask(self, name, words):
        return json.loads(self.ssh(name, f"trustnode {words} --json --data-dir /var/lib/trustnode"))

    def last_stops_and_starts(self, names):
        """Returns, for each host, when its node last stopped and when it last began to answer."""
        self.testbed("logs hosts.toml", "--out", "logs")
        moments = []
        for name in names:
            lines = (self.folder / "logs" / f"{name}.log").read_text().splitlines()
            for text in ("INFO stopped", " listens on "):
                moments.append([line.split()[3] for line in lines if text in line][-1])
        return moments[::2], moments[1::2]


def column(found, key):
    return [found[name].get(key) for name in NAMES]


def altered(wheel, directory, addition):
    """Returns the wheel with more code at the end of the daemon's module."""
    with zipfile.ZipFile(wheel) as old, zipfile.ZipFile(directory / wheel.name, "w") as new:
        assert DAEMON in old.namelist()
        for name in old.namelist():
            new.writestr(name, old.read(name) + addition * (name == DAEMON))
    return directory / wheel.name


@pytest.fixture
def old_wheel(tmp_path):
    if not (ROOT / ".git").exists():
        pytest.skip("this is no git checkout, so the releases are not here")
    execute("git", "-C", ROOT, "archive", f"--output={tmp_path}/old.tar", OLD_RELEASE)
    execute("tar", "-x", "-C", tmp_path, "-f", tmp_path / "old.tar")
    return build_wheel(tmp_path, tmp_path / "built")


@pytest.fixture(scope="module")
def hosts(tmp_path_factory, base_image, host_image):
    """The hosts that `up` makes stand in for the reader's own, in hosts.toml."""
    operator = Operator(tmp_path_factory.mktemp("test bed"))
    inventory = operator.folder / "hosts.toml"
    operator.run(f"{PAGE.line('apt-get')} --simulate")
    operator.run(PAGE.line("cp"))
    assert len(read_inventory(inventory).hosts) == 4
    path = operator.testbed("up results", "--hosts", 4, "--base-image", base_image).stdout.strip()
    made = operator.folder / path
    settings = '[node]\nidentity_work = 4\nnetwork_key = "it\'s $ours"\n'
    inventory.write_text(made.read_text() + settings)
    for name in ("key", "known_hosts"):
        shutil.copy(made.with_name(name), operator.folder)
    yield operator
    operator.testbed("down")


def test_a_host_with_another_key_is_refused(hosts):
    text = (hosts.folder / "hosts.toml").read_text()
    (hosts.folder / "forged.toml").write_text(text.replace('= "known_hosts"', f'= "{os.devnull}"'))
    refusal = hosts.testbed("start forged.toml", "--only", "host01", fails=True).stderr
    assert "No host key" in refusal


def test_install_and_start(hosts, old_wheel):
    assert "host02: trustnode is not installed" in hosts.testbed("start", fails=True).stderr
    hosts.testbed("install", "--wheel", old_wheel)
    hosts.testbed("start")
    found = hosts.status()
    assert len(set(column(found, "id"))) == 4
    assert column(found, "client") == [False, False, False, True]
    assert all(column(found, "peers"))
    owner = 'stat -c "%U %a" /etc/trustnode/trustnode.toml /var/lib/trustnode'
    assert hosts.ssh("host01", owner).splitlines() == ["root 640", "trustnode 700"]


def test_a_new_wire_version_upgrades_the_group_together_and_loses_no_rating(hosts, wheel, tmp_path):
    before = hosts.status()
    for name in NAMES:
        assert hosts.ask(name, "report shop good")["reason"] is None
    refusal = hosts.testbed("upgrade", "--wheel", wheel, "--only", "host01", fails=True).stderr
    assert "the whole group must upgrade" in refusal
    failed = hosts.testbed("upgrade", "--wheel", altered(wheel, tmp_path, CANNOT_RUN), fails=True)
    assert failed.stderr.count("is back on its former release") == 4
    assert hosts.ssh("host02", "systemctl is-active trustnode") == "active"
    assert "4 hosts stop, upgrade and start together" in hosts.testbed("upgrade").stderr
    after = hosts.status()
    assert column(after, "id") == column(before, "id")
    (release,) = set(column(after, "release"))
    assert release not in column(before, "release")
    assert hosts.ask("client", "trust shop")["raters"] == 4
    assert hosts.ask("client", "report shop good")["sequence"] == 2
    stops, starts = hosts.last_stops_and_starts(NAMES)
    assert max(stops) < min(starts)


def test_other_upgrades_go_one_by_one_and_keep_identities(hosts, wheel, tmp_path):
    before = hosts.status()
    newer = altered(wheel, tmp_path, b"# newer\n")
    hosts.testbed("upgrade", "--wheel", newer, "--only", "host03", "--only", "client")
    after = hosts.status()
    assert column(after, "id") == column(before, "id")
    assert [after[n]["release"] != before[n]["release"] for n in NAMES] == [0, 0, 1, 1]
    running = hosts.ssh("client", "cat /proc/$(systemctl show -P MainPID trustnode)/cmdline")
    assert after["client"]["release"] in running
    stops, starts = hosts.last_stops_and_starts(["host03", "client"])
    assert stops[0] < starts[0] < stops[1] < starts[1]


def test_a_release_that_cannot_run_is_rolled_back_and_goes_no_further(hosts, wheel, tmp_path):
    before, process = hosts.status(), "systemctl show -P MainPID trustnode"
    untouched = hosts.ssh("host02", process)
    broken = altered(wheel, tmp_path, CANNOT_RUN)
    message = hosts.testbed("upgrade", "--wheel", broken, fails=True).stderr
    assert "host01 is back on its former release" in message
    assert "no fuel" in message
    assert column(hosts.status(), "release") == column(before, "release")
    assert hosts.ssh("host02", process) == untouched


def test_the_experiment_leaves_a_standing_testbed_as_it_was(hosts, wheel):
    before = hosts.status()
    done = hosts.testbed("experiment hosts.toml", "--seconds=2", "--pause=0.5", "--wheel", wheel)
    report = json.loads((hosts.folder / "results/experiment/report.json").read_text())
    assert report["acknowledged"] and not report["lost"] and "**0 of " in done.stdout
    assert column(hosts.status(), "id") == column(before, "id")
    assert not any("trustnode" in hosts.ssh(name, "nft list tables") for name in NAMES)


def test_stop_and_remove_keep_the_identity_until_it_is_purged(hosts, wheel):
    identity, only = hosts.ask("host03", "status")["id"], ("--only", "host03")
    hosts.testbed("stop hosts.toml", *only)
    assert "no node is running" in hosts.status(fails=True)["host03"]["problem"]
    hosts.testbed("remove hosts.toml", *only)
    hosts.testbed("install", "--wheel", wheel, *only)
    hosts.testbed("start", *only)
    assert hosts.ask("host03", "status")["id"] == identity
    hosts.testbed("remove hosts.toml", "--purge")
    traces = "find /etc /opt /usr/local /var/lib -name 'trustnode*'; getent passwd trustnode || :"
    assert [hosts.ssh(name, traces) for name in NAMES] == [""] * 4


def test_no_line_of_the_page_was_left_out(hosts):
    """The fixture types `down` last, and test_experiment.py types the other."""
    assert sorted(line.split()[3:5] for line in PAGE.unused) == [
        ["down", "results/hosts"],
        ["experiment", "--local"],
    ]
