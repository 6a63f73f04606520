import os
from random import Random

import pytest

from trustnode import InvalidInput, StoreError
from trustnode.bittorrent.client.seeding import Seed
from trustnode.bittorrent.client.torrents import files_under

REWRITTEN = [
    *("xt_MARK.h", "xt_mark.h", "Dir/x", "dir/x", "\u200ephoto", "photo", "\u200e/x"),
    *("back\\slash", "line\n", "長" * 82 + ".txt", "a/b", "a-b/c", "a.b", "empty\\"),
]


def seed_of(path, names, kind="hybrid"):
    """Files of one size, so that only their hashes tell them apart."""
    for name in names:
        (path / name).parent.mkdir(parents=True, exist_ok=True)
        data = Random(os.fsencode(name)).randbytes(20_000)
        (path / name).write_bytes(b"" if name.startswith("empty") else data)
    return Seed(path, files_under(path), kind)


def contents(path):
    return sorted(file.read_bytes() for file in files_under(path))


@pytest.mark.parametrize(
    ("names", "kind"),
    [
        (REWRITTEN, "hybrid"),
        (["alone"], "v2"),
        pytest.param(REWRITTEN, "v1", marks=pytest.mark.slow),
        pytest.param(REWRITTEN, "v2", marks=pytest.mark.slow),
    ],
)
async def test_names_that_libtorrent_rewrites_are_served(swarm, fetch, tmp_path, names, kind):
    shared = tmp_path / "not UTF-8 \udcff" / "back\\slash"
    seed = seed_of(shared, names, kind)
    before = sorted(shared.parent.rglob("*"))
    seeder = await swarm.session(host := swarm.host())
    await seed.start(seeder)
    fetched = await fetch(seed.content, tmp_path / "out", [(host, seeder.listen_port())])
    assert fetched.complete
    assert contents(tmp_path / "out") == contents(shared)
    assert sorted(shared.parent.rglob("*")) == before


@pytest.mark.parametrize("kind", ["v1", "v2", "hybrid"])
async def test_a_single_file_with_such_a_name_is_found(session, tmp_path, kind):
    path = tmp_path / "\u200ephoto"
    path.write_bytes(b"data")
    await Seed(path, [path], kind).start(session)
    (handle,) = session.get_torrents()
    assert handle.status().is_seeding


@pytest.mark.parametrize(
    ("name", "cause"), [("caf\udce9", "caf.* not UTF-8"), ("_____padding_file_0", "_0.* padding")]
)
def test_a_name_that_cannot_be_served_is_refused(tmp_path, name, cause):
    with pytest.raises(InvalidInput, match=cause):
        seed_of(tmp_path, ["plain", name])


async def test_seeding_does_not_begin_if_a_file_has_gone(session, tmp_path):
    seed = seed_of(tmp_path, ["kept", "gone"])
    (tmp_path / "gone").unlink()
    with pytest.raises(StoreError, match="gone has changed"):
        await seed.start(session)
