import asyncio
import json
from random import Random
from zipfile import ZipFile

import pytest

from overlay.store.backup import back_up, restore
from trustnode import Node, TrustnodeError

LOCAL = {"listen": "127.0.0.1:0", "identity_work": 0}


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
    assert sorted(files(tmp_path / "new")) == ["identity.pem", "lock", "store.db"]
    assert not (tmp_path / "node").exists()


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda m: {"store.db": m["store.db"]}, "no identity.pem"),
        (lambda m: m | {"identity.pem": b"?"}, "its identity.pem is damaged"),
        (lambda m: m | {"store.db": b""}, "its store.db is empty"),
        (lambda m: m | {"store.db": m["store.db"][:5000]}, "its store.db is damaged"),
        (lambda m: m | {"store.db": m["store.db"][:63] + b"\x63" + m["store.db"][64:]}, "newer"),
        (lambda m: m | {"store.db-wal": b"later ratings"}, "plain copy"),
    ],
)
def test_what_is_wrong_inside_is_named(saved, tmp_path, change, cause):
    repack(saved, change)
    with pytest.raises(TrustnodeError, match=cause):
        restore(saved, tmp_path / "new")
    assert files(tmp_path / "new") == {"lock": b""}
