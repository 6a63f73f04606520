import asyncio
import json
import signal
import subprocess
import sys
from random import Random
from tempfile import TemporaryFile
from zipfile import ZipFile

import pytest

from overlay.store.backup import back_up, restore
from trustnode import Node, TrustnodeError

LOCAL = {"listen": "127.0.0.1:0", "identity_work": 0}
RESTORED = ["identity.pem", "lock", "network.json", "restored", "store.db"]


@pytest.fixture
async def saved(tmp_path):
    async with Node(tmp_path / "old", **LOCAL) as node:
        await node.report("shop", 1)
    assert back_up(tmp_path / "old", tmp_path / "node.zip")["id"] == node.id
    return tmp_path / "node.zip"


def files(directory):
    return {path.name: path.read_bytes() for path in directory.iterdir()}


async def test_a_backup_amid_writes_has_all_that_came_before_it(cli, tmp_path):
    file = tmp_path / "node #1?.zip"
    async with Node(tmp_path / "old", **LOCAL) as old:
        old.pin("ab" * 20)
        for _ in range(20):
            await old.report("shop", 1)
        saving = asyncio.create_task(cli("backup", file, "--data-dir", tmp_path / "old", "--json"))
        while not saving.done():
            await old.report("shop", 1)
    ratings = json.loads(saving.result().out)["ratings"]
    assert (await cli("restore", file, "--data-dir", tmp_path / "new")).status == 0
    assert not any(path.stat().st_mode & 0o077 for path in [file, *(tmp_path / "new").iterdir()])
    async with Node(tmp_path / "new", **LOCAL) as new:
        assert (new.id, new.pinned) == (old.id, old.pinned)
        assert (await new.report("shop", 1)).sequence == ratings + 1 > 20


async def test_a_backup_is_the_whole_node(cli, tmp_path):
    old = tmp_path / "old"
    async with Node(old, identity_work=0) as node:
        await node.report("shop", 1)
    theirs = {
        "trustnode.toml": 'watch_password_file = "secrets/qb"',
        "secrets/qb": "a password",
        "api-token": "one",
        "blocklist-token": "two",
        "watch/a-client/bans.json": "[]",
        f"subscriptions/{'0' * 32}.json": "{}",
    }
    for name, text in (theirs | {"watch/a-client/lock": "", "earlier.zip": ""}).items():
        (old / name).parent.mkdir(parents=True, exist_ok=True)
        (old / name).write_text(text)
    assert (await cli("backup", tmp_path / "a.zip", "--data-dir", old))[::2] == (0, "")
    assert (await cli("restore", tmp_path / "a.zip", "--data-dir", tmp_path / "new"))[::2] == (
        0,
        "",
    )
    paths = list((tmp_path / "new").rglob("*"))
    assert not any(path.stat().st_mode & 0o077 for path in paths)
    restored = {str(p.relative_to(tmp_path / "new")): p for p in paths if p.is_file()}
    assert restored.keys() == {*theirs, *RESTORED}
    for name in restored.keys() - {"store.db", "restored"}:
        assert restored[name].read_bytes() == (old / name).read_bytes()


async def test_settings_from_elsewhere_come_along_and_overwrite_nothing(cli, saved, tmp_path):
    (tmp_path / "etc").mkdir()
    config = tmp_path / "etc/node.toml"
    config.write_text('watch_password_file = "~/password"')
    file = tmp_path / "b.zip"
    done = await cli("backup", file, "--data-dir", tmp_path / "old", "--config", config)
    assert f"{tmp_path}/password, which lies outside" in done.err
    restore(file, tmp_path / "new")
    assert (tmp_path / "new/trustnode.toml").read_text() == config.read_text()
    (tmp_path / "etc/trustnode.toml").write_text("# mine")
    assert "stays in place" in (await cli("restore", file, "--data-dir", tmp_path / "etc")).err
    assert (tmp_path / "etc/trustnode.toml").read_text() == "# mine"


async def test_it_is_not_restored_into_another_network(saved, tmp_path):
    async with Node(tmp_path / "new", identity_work=0):
        pass
    for name in ("identity.pem", "store.db"):
        (tmp_path / "new" / name).unlink()
    with pytest.raises(TrustnodeError, match=r"already holds network\.json"):
        restore(saved, tmp_path / "new")


STOPPED_AT = """
import os, sys
from overlay.store import backup
from trustnode.cli import main

step, number = sys.argv.pop(1), int(sys.argv.pop(1))
work = getattr(backup, step)
setattr(backup, step, lambda *arguments: (work(*arguments), os.kill(os.getpid(), number)))
main()
"""


@pytest.mark.parametrize(
    ("command", "step", "number"),
    [("backup", "pack", signal.SIGKILL), ("restore", "unpack", signal.SIGTERM)],
)
def test_an_interrupted_one_leaves_no_secret(saved, tmp_path, command, step, number):
    target = tmp_path / "target"
    target.mkdir()
    file, directory = (target / "a.zip", "old") if command == "backup" else (saved, "target")
    words = [step, str(int(number)), command, file, "--data-dir", tmp_path / directory]
    done = subprocess.run([sys.executable, "-c", STOPPED_AT, *words])
    assert done.returncode in (-number, 128 + number)
    assert not any(files(target).values())


def test_a_file_system_with_no_unnamed_files_gets_a_copy(saved, tmp_path, monkeypatch):
    def unnameable(folder):
        return TemporaryFile(dir=folder)

    monkeypatch.setattr("overlay.store.backup._unnamed_file", unnameable)
    back_up(tmp_path / "old", tmp_path / "copied.zip")
    assert restore(tmp_path / "copied.zip", tmp_path / "new")["ratings"] == 1
    assert (tmp_path / "copied.zip").stat().st_mode & 0o777 == 0o600


def test_nothing_is_overwritten(saved, tmp_path):
    before = saved.read_bytes(), files(tmp_path / "old")
    with pytest.raises(TrustnodeError, match="already exists"):
        back_up(tmp_path / "old", saved)
    with pytest.raises(TrustnodeError, match="already holds"):
        restore(saved, tmp_path / "old")
    assert (saved.read_bytes(), files(tmp_path / "old")) == before


def test_a_wrong_path_is_named(saved, tmp_path):
    with pytest.raises(TrustnodeError, match="holds no node"):
        back_up(tmp_path / "typo", tmp_path / "other.zip")
    with pytest.raises(TrustnodeError, match=r"cannot write .*typo"):
        back_up(tmp_path / "old", tmp_path / "typo" / "other.zip")
    with pytest.raises(TrustnodeError, match="No such file"):
        restore(tmp_path / "other.zip", tmp_path / "typo")
    assert not (tmp_path / "typo").exists()


def test_a_damaged_backup_restores_whole_or_not_at_all(saved, tmp_path):
    content, random, refused = saved.read_bytes(), Random(1), 0
    restore(saved, tmp_path / "whole")
    for n in range(150):
        at = random.randrange(len(content))
        rest = bytes([content[at] ^ 1 << n % 8]) + content[at + 1 :] if n % 10 else b""
        saved.write_bytes(content[:at] + rest)
        try:
            restore(saved, tmp_path / str(n))
        except TrustnodeError as error:
            refused += 1
            assert files(tmp_path / str(n)) == {"lock": b""}, error
        else:
            assert files(tmp_path / str(n)) == files(tmp_path / "whole")
    assert refused > 100


def repack(saved, change):
    with ZipFile(saved) as archive:
        members = change({name: archive.read(name) for name in archive.namelist()})
    with ZipFile(saved, "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content)


def test_a_repacked_backup_lands_in_the_data_directory_alone(saved, tmp_path):
    repack(saved, lambda members: {f"../node/{n}": c for n, c in (members | {"x": b""}).items()})
    assert restore(saved, tmp_path / "new")["ratings"] == 1
    assert sorted(files(tmp_path / "new")) == RESTORED
    assert not (tmp_path / "node").exists()


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda m: {"store.db": m["store.db"]}, "no identity.pem"),
        (lambda m: m | {"identity.pem": b"?"}, "its identity.pem is damaged"),
        (lambda m: m | {"store.db": b""}, r"its store.db is damaged \(it is empty"),
        (lambda m: m | {"store.db": m["store.db"][:5000]}, "its store.db is damaged"),
        (lambda m: m | {"store.db": m["store.db"][:63] + b"\x63" + m["store.db"][64:]}, "newer"),
        (lambda m: m | {"store.db-wal": b"later ratings"}, "plain copy"),
        (lambda m: m | {"network.json": b"?"}, "its network.json is damaged"),
        (lambda m: m | {"backup.json": b'{"format": 3, "files": []}'}, "newer release"),
        (lambda m: m | {"backup.json": b'{"format": 2, "files": ["a"]}'}, "has no a"),
        (lambda m: m | {"backup.json": b'{"format":2,"files":["../a"]}', "../a": b""}, "has no"),
    ],
)
def test_what_is_wrong_inside_is_named(saved, tmp_path, change, cause):
    repack(saved, change)
    with pytest.raises(TrustnodeError, match=cause):
        restore(saved, tmp_path / "new")
    assert files(tmp_path / "new") == {"lock": b""}
