"""Backups of a directory that cannot be written, and through pipes."""

import json
import shutil
import subprocess
import sys

import pytest

from overlay.store import snapshot
from overlay.store.backup import back_up, restore
from tests.trustnode.daemon.processes import COMMAND
from trustnode import Node, TrustnodeError

LOCAL = {"listen": "127.0.0.1:0", "identity_work": 0}
RESTORED = ["identity.pem", "lock", "network.json", "restored", "store.db"]
RATINGS = 5


@pytest.fixture
async def killed(tmp_path):
    """A directory as a killed node leaves it: its ratings are in the log alone."""
    async with Node(tmp_path / "running", **LOCAL) as node:
        for _ in range(RATINGS):
            await node.report("shop", 1)
        return shutil.copytree(tmp_path / "running", tmp_path / "killed")


def files(directory):
    return {path.name: path.read_bytes() for path in directory.iterdir()}


@pytest.fixture
def unopenable(monkeypatch):
    """As on a read-only mount. The tests marked `system` make a real one."""
    monkeypatch.setattr(snapshot, "_opens_in_place", lambda store: False)


def test_a_store_copied_as_files_keeps_what_is_in_its_log(killed, unopenable, tmp_path):
    before = files(killed)
    back_up(killed, tmp_path / "node.zip")
    assert restore(tmp_path / "node.zip", tmp_path / "new")["ratings"] == RATINGS
    assert files(killed) == before


def test_a_store_that_changes_while_it_is_copied_is_refused(
    killed, unopenable, tmp_path, monkeypatch
):
    count = snapshot.counts_in

    def write_meanwhile(store):
        with (killed / "store.db-wal").open("ab") as log:
            log.write(b"more")
        return count(store)

    monkeypatch.setattr(snapshot, "counts_in", write_meanwhile)
    with pytest.raises(TrustnodeError, match="while it was copied"):
        back_up(killed, tmp_path / "node.zip")
    assert not (tmp_path / "node.zip").exists()


def test_damage_found_in_the_copy_is_told_of_the_original(killed, unopenable, tmp_path):
    (killed / "store.db-wal").unlink()
    (killed / "store.db").write_bytes(b"no database" * 100)
    with pytest.raises(TrustnodeError, match=r"killed/store\.db is damaged"):
        back_up(killed, tmp_path / "node.zip")


def test_a_backup_goes_through_a_pipe(killed, tmp_path):
    def run(*words, **more):
        command = [*COMMAND, *words, "-", "--json"]
        return subprocess.run(command, capture_output=True, check=True, cwd=tmp_path, **more)

    saved = run("backup", "--data-dir", killed)
    restored = run("restore", "--data-dir", tmp_path / "new", input=saved.stdout)
    assert json.loads(restored.stdout) == json.loads(saved.stderr) | {"lacks": [], "kept": []}
    assert json.loads(restored.stdout)["ratings"] == RATINGS
    assert sorted(files(tmp_path / "new")) == RESTORED


@pytest.mark.parametrize(("command", "stream"), [("backup", "stdout"), ("restore", "stdin")])
async def test_a_terminal_is_no_place_for_a_backup(cli, killed, monkeypatch, command, stream):
    monkeypatch.setattr(getattr(sys, stream), "isatty", lambda: True)
    result = await cli(command, "-", "--data-dir", killed)
    assert result.status == 1 and "is a terminal" in result.err


@pytest.mark.system
@pytest.mark.parametrize(
    "state", ["running", "stopped", "killed", "killed, no index", "stopped, key readable by all"]
)
def test_a_backup_from_a_read_only_mount(start, tmp_path, state):
    if not shutil.which("unshare") or subprocess.run(["unshare", "--mount", "true"]).returncode:
        pytest.skip("a mount namespace needs root and unshare")
    daemon = start("node")
    identity = daemon.status()["id"]
    for _ in range(RATINGS):
        daemon.node.report("shop", 1)
    if "stopped" in state:
        daemon.process.terminate()
        daemon.process.wait()
    if "killed" in state:
        daemon.kill()
    if "no index" in state:
        (daemon.directory / "store.db-shm").unlink()
    if "readable" in state:
        (daemon.directory / "identity.pem").chmod(0o644)
    assert (daemon.directory / "store.db-wal").exists() == ("stopped" not in state)
    mounted = 'mount --bind -o ro "$0" "$0" && ! touch "$0/probe" 2>/dev/null && exec "$@"'
    backup = [*COMMAND, "backup", tmp_path / "node.zip", "--data-dir", daemon.directory]
    subprocess.run(
        ["unshare", "--mount", "sh", "-c", mounted, daemon.directory, *backup], check=True
    )
    restored = restore(tmp_path / "node.zip", tmp_path / "new")
    assert (restored["id"], restored["ratings"]) == (identity, RATINGS)
