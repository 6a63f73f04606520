"""`trustnode setup systemd` on a machine that boots systemd, and has no network. Run in order."""

import json
import shlex
import subprocess

import pytest

from deploy.testbed import ROOT
from deploy.testbed.programs import execute
from tests.deploy.checkout import building
from tests.manual.pages import Commands
from tests.waiting import wait_until

pytestmark = pytest.mark.system

RECIPE = "tests/deploy/service.Dockerfile"
IMAGE = "trustnode-test-service"
ODD = 'it\'s "100%h" ${HOME} $$ \\ é'  # a folder's name
SETUP = Commands("docs/guide.md", after="## Keep it running").line("trustnode setup")
WATCH = "trustnode watch transmission 127.0.0.1:9091 --user transmission --password-file password"


class Machine:
    def __init__(self, container):
        self.container = container

    def attempt(self, user, script):
        """Types the script as after `su`, which gives no session."""
        command = "docker", "exec", f"--user={user}", self.container, "sh", "-ec"
        script = f'cd; PATH="$HOME/bin:$PATH"; {script}'
        return subprocess.run([*command, script], capture_output=True, text=True)

    def run(self, user, script):
        done = self.attempt(user, script)
        assert done.returncode == 0, f"{script}\n{done.stdout}{done.stderr}"
        return done.stdout

    def booted(self):
        wait_until(lambda: not self.attempt("root", "systemctl is-system-running").returncode, 120)

    def install(self, user, folder):
        """Installs as pipx does: into a private home, with a command that leads there."""
        python = shlex.quote(f"/home/{user}/{folder}/bin/python")
        command = shlex.quote(f'#!/bin/sh\nexec {python} -m trustnode "$@"')
        self.run(
            user,
            f"chmod 700 .; venv={shlex.quote(folder)}\n"
            'python3 -m venv --without-pip --system-site-packages "$venv"\n'
            'python3 -m zipfile -e /srv/trustnode.whl "$venv"/lib/python3*/site-packages\n'
            f"mkdir bin; printf '%s\\n' {command} > bin/trustnode; chmod +x bin/trustnode\n"
            "(umask 077; echo transmission > password)",
        )

    def watch(self, user, flags=""):
        """Starts the guide's command, and returns its process ID once it has reached the client."""
        process = self.run(user, f"{WATCH} {flags} > watch.log 2>&1 & echo $!").strip()
        wait_until(lambda: "watching transmission" in self.run(user, "cat watch.log"), 120, 0.3)
        return process

    def stop(self, user, process):
        self.run(user, f"kill {process}; while kill -0 {process} 2>/dev/null; do sleep 0.1; done")

    def call(self, directory, route, **fields):
        """Returns the answer of the directory's node, or None."""
        code = (
            "import json, pathlib; from trustnode.remote import RemoteNode\n"
            f"node = RemoteNode(pathlib.Path({directory!r}))\n"
            f"print(json.dumps(node.call(*{route.split()}, **{fields})))"
        )
        done = self.attempt("root", f"/home/admin/venv/bin/python -B -c {shlex.quote(code)}")
        return json.loads(done.stdout or "null")

    def is_watching(self, directory):
        return any(one["version"] for one in self.call(directory, "GET watched") or ())


@pytest.fixture(scope="module")
def machine(host_image, wheel):
    with building(RECIPE):
        execute("docker", "build", f"--tag={IMAGE}", "-", stdin=(ROOT / RECIPE).read_text())
    container = execute(
        *("docker", "run", "--detach", "--network=none", "--cgroupns=private", "--tmpfs=/run"),
        *("--cap-add=SYS_ADMIN", "--security-opt=apparmor=unconfined", IMAGE),
    )
    try:
        machine = Machine(container)
        execute("docker", "cp", wheel, f"{container}:/srv/trustnode.whl")
        machine.booted()
        machine.run("root", "chmod 644 /srv/trustnode.whl; useradd --create-home ann")
        machine.install("admin", "venv")
        machine.install("ann", ODD)
        yield machine
    finally:
        execute("docker", "rm", "--force", container)


def test_a_plain_user_who_has_only_watched_gets_a_service(machine):
    process = machine.watch("ann")
    assert "still runs" in machine.run("ann", SETUP)
    machine.stop("ann", process)
    assert "It watches transmission at" in machine.run("ann", SETUP)


def test_a_user_who_may_not_linger_is_told_what_to_do(machine):
    machine.run("root", "useradd --create-home bob; systemctl mask --runtime --now polkit")
    machine.install("bob", "venv")
    told = machine.attempt("bob", f"{SETUP} --listen 127.0.0.1:0")
    assert told.returncode == 1 and "`sudo loginctl enable-linger bob`" in told.stderr
    machine.run("root", "loginctl enable-linger bob")
    wait_until(lambda: machine.call("/home/bob/.local/share/trustnode", "GET status"), 120, 0.3)
    again = machine.attempt("root", f"SUDO_USER=bob /home/bob/bin/{SETUP}")
    assert "is a service for this node already" in again.stderr


def test_under_sudo_the_service_is_the_callers(machine):
    flags = f"--data-dir {shlex.quote(ODD)} --listen 127.0.0.1:0"
    machine.stop("admin", machine.watch("admin", flags))
    told = machine.run("admin", f"sudo bin/{SETUP} {flags}")
    assert "as admin" in told and "It watches transmission at" in told
    assert not machine.run(
        "root", "find /home/admin -user root ! -path '*/.ssh*' ! -path '*/venv/*'"
    )
    assert not machine.run("root", "systemd-analyze verify trustnode.service 2>&1")


def test_both_watch_after_a_reboot_and_can_change_their_settings(machine):
    execute("docker", "restart", machine.container)
    machine.booted()
    for directory in "/home/ann/.local/share/trustnode", f"/home/admin/{ODD}":
        wait_until(lambda: machine.is_watching(directory), 120, 0.3)  # noqa: B023
        removed = machine.call(directory, "DELETE clients", url="127.0.0.1:9091")
        assert removed["warning"] is None


def test_root_replaces_the_unit_and_reads_a_password_in_a_users_home(machine):
    setup = (
        f"/home/admin/bin/{SETUP} --listen 127.0.0.1:0 --watch 'transmission 127.0.0.1:9091' "
        "--watch-user transmission --watch-password-file /home/ann/password"
    )
    assert "is for another node" in machine.attempt("root", setup).stderr
    told = machine.run("root", f"{setup} --force")
    assert "as root" in told and "It watches transmission at" in told
    failed = machine.attempt("root", f"{setup} --listen 0.0.0.0:7468")  # ann's node has that port
    assert "has failed to start" in failed.stderr
