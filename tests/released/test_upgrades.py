"""What the releases left on disk: directories with no settings, and backups."""

import json

import pytest

from tests.released.conftest import LOCAL, command
from trustnode import InvalidInput, Node

pytestmark = [
    pytest.mark.slow,
    pytest.mark.parametrize("installed", ["9903708", "3bc71cc", "063acd9"], indirect=True),
]


async def test_a_directory_that_ran_with_no_settings_closes_and_can_reopen(
    released, tmp_path, caplog
):
    async with released("old") as old, released("stranger", bootstrap=[old.address]):
        await old.call("report", "ip:45.9.0.1", 0)
    async with Node(tmp_path / "old", identity_work=0) as node:
        assert not node.status()["open"] and "--open-network" in caplog.text
        snapshot = await node.block_list()
        assert ([r.subject for r in await node.blocklist()], snapshot.stale) == (
            ["ip:45.9.0.1"],
            False,
        )
    async with (
        Node(tmp_path / "old", open_network=True, **LOCAL) as node,
        Node(tmp_path / "new", bootstrap=[node.address], **LOCAL) as other,
    ):
        await other.report("shop", 1)
        assert (await node.trust("shop")).raters == 1


async def test_an_old_backup_restores_and_says_what_it_lacks(released, installed, tmp_path):
    async with released("old", network_key="sesame") as old:
        await old.call("report", "shop", 1)
    file = tmp_path / "old.zip"
    command("backup", file, "--data-dir", tmp_path / "old", release=installed)
    told = command("restore", file, "--data-dir", tmp_path / "told").stderr
    assert "lacks the settings, network key, tokens, watcher's state" in told
    restored = json.loads(command("restore", file, "--data-dir", tmp_path / "new", "--json").stdout)
    assert (restored["id"], restored["ratings"], len(restored["lacks"])) == (old.id, 1, 4)
    if (installed / "overlay/store/membership.py").exists():  # it noted that it was closed
        with pytest.raises(InvalidInput, match="closed network"):
            await Node(tmp_path / "new", **LOCAL).__aenter__()
    async with Node(tmp_path / "new", network_key="sesame", **LOCAL) as node:
        assert (await node.report("shop", 1)).sequence == 2
