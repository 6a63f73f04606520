"""A download writes only to its own files, and calls verified only what is on the disk."""

import asyncio
import os
from hashlib import sha1

import libtorrent as lt
import pytest

from tests.trustnode.bittorrent.guard.hosting import download
from tests.waiting import until
from trustnode import InvalidInput
from trustnode.bittorrent.client.torrents import load_torrent

slow = pytest.mark.slow
KINDS = ["hybrid", pytest.param("v1", marks=slow), pytest.param("v2", marks=slow)]
NOWHERE = [("127.0.0.250", 9)]  # for downloads that end before they call anyone
DATA = b"data" * 100


def magnet(content):
    return lt.make_magnet_uri(load_torrent(content.torrent).ti)


def crafted(*entries):
    """A v1 torrent named pkg. An entry is a name with its data, or with the target of a link."""
    files = []
    for name, value in entries:
        file = {"path": name.split("/"), "length": len(value)}
        if isinstance(value, str):
            file |= {"length": 0, "attr": "l", "symlink path": value.split("/")}
        files.append(file)
    data = b"".join(value for _, value in entries if isinstance(value, bytes))
    info = {"name": "pkg", "files": files, "piece length": 16384, "pieces": sha1(data).digest()}
    return lt.bencode({"info": info})


def put(path, data):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(data)
    return path


def tree(folder):
    return {
        str(path.relative_to(folder)): os.readlink(path) if path.is_symlink() else path.read_bytes()
        for path in folder.rglob("*")
        if path.is_symlink() or path.is_file()
    }


async def test_a_torrents_links_are_made_and_their_targets_kept(fetch, tmp_path):
    torrent = crafted(("lib/so.1", DATA), ("lib/so", "lib/so.1"), ("bin", "lib"), ("a/empty", b""))
    put(tmp_path / "pkg/lib/so.1", DATA)
    whole = {"pkg/lib/so.1": DATA, "pkg/lib/so": "so.1", "pkg/bin": "lib", "pkg/a/empty": b""}
    for overwrite in (False, False, True):
        fetched = await fetch(torrent, tmp_path, NOWHERE, overwrite=overwrite)
        assert (fetched.complete, fetched.verified_bytes) == (True, len(DATA))
        assert tree(tmp_path) == whole


async def test_a_link_replaces_a_users_file_only_when_told_to(fetch, tmp_path):
    torrent = crafted(("file", DATA), ("link", "file"), ("empty", b""))
    put(tmp_path / "pkg/file", DATA)
    put(tmp_path / "pkg/link", b"mine")
    with pytest.raises(InvalidInput, match=r"pkg/link exists.*--overwrite"):
        await fetch(torrent, tmp_path, NOWHERE)
    assert tree(tmp_path) == {"pkg/file": DATA, "pkg/link": b"mine"}
    await fetch(torrent, tmp_path, NOWHERE, overwrite=True)
    assert tree(tmp_path) == {"pkg/file": DATA, "pkg/link": "file", "pkg/empty": b""}


async def test_a_link_in_the_torrent_leads_nowhere_outside_it(fetch, tmp_path):
    torrent = crafted(("file", DATA), ("up", "../../secret"), ("dir", "file"), ("dir/x", b""))
    out = tmp_path / "out"
    put(out / "pkg/file", DATA)
    put(tmp_path / "secret", b"mine")
    assert (await fetch(torrent, out, NOWHERE, overwrite=True)).complete
    assert (out / "pkg/file").read_bytes() == DATA
    assert not (out / "pkg/dir").is_symlink()
    assert os.path.realpath(out / "pkg/up").startswith(str(out / "pkg"))
    assert (tmp_path / "secret").read_bytes() == b"mine"


async def test_a_link_in_the_directory_is_refused_by_name(fetch, tmp_path):
    torrent = crafted(("a/b/file", DATA), ("empty", b""))
    hashed = load_torrent(torrent).ti.info_hash()
    put(tmp_path / "elsewhere/file", b"mine")
    names = ["pkg", "pkg/a", "pkg/a/b", "pkg/a/b/file", "pkg/empty"]
    for number, name in enumerate([*names, f".{hashed}.parts", f".{hashed}.unfinished"]):
        for target in ("elsewhere", "elsewhere/file", "elsewhere/missing"):
            out = tmp_path / f"{number} {target.replace('/', ' ')}"
            (out / name).parent.mkdir(parents=True)
            (out / name).symlink_to(tmp_path / target)
            with pytest.raises(InvalidInput, match=f"{name} is a symbolic link"):
                await fetch(torrent, out, NOWHERE, overwrite=True)
    assert tree(tmp_path / "elsewhere") == {"file": b"mine"}


@pytest.mark.parametrize("make", [os.mkfifo, os.mkdir])
async def test_what_is_no_plain_file_is_refused(fetch, tmp_path, make):
    (tmp_path / "pkg").mkdir()
    make(tmp_path / "pkg/file")
    with pytest.raises(InvalidInput, match="file is not a plain file"):
        await fetch(crafted(("file", DATA)), tmp_path, NOWHERE, overwrite=True)


@pytest.mark.parametrize("kind", KINDS)
async def test_a_magnet_link_touches_nothing_before_its_names_are_known(
    swarm, fetch, tmp_path, kind
):
    content = swarm.content_of({"data": 50_000, "empty": 0}, kind, 16384)
    (tmp_path / "elsewhere").mkdir()
    (tmp_path / "out").mkdir()
    (tmp_path / "out/content").symlink_to(tmp_path / "elsewhere")
    with pytest.raises(InvalidInput, match="content is a symbolic link"):
        await fetch(magnet(content), tmp_path / "out", [await swarm.seeder(content)])
    assert tree(tmp_path / "elsewhere") == {}


@pytest.mark.parametrize("kind", KINDS)
async def test_overwriting_spares_a_files_other_names(swarm, fetch, tmp_path, kind):
    content = swarm.content(200_000, kind)
    real = tmp_path / "real \udcff"
    (real / "content").mkdir(parents=True)
    (tmp_path / "out").symlink_to(real)
    backups = {"one": b"shorter", "three": content.files["three"] + b"and longer"}
    for name, data in backups.items():
        (real / "content" / name).hardlink_to(put(tmp_path / "backup" / name, data))
    fetched = await fetch(
        content.torrent, tmp_path / "out", [await swarm.seeder(content)], overwrite=True
    )
    assert (fetched.complete, fetched.verified_bytes) == (True, 200_000)
    assert tree(real / "content") == content.files
    assert tree(tmp_path / "backup") == backups


async def test_two_entries_with_one_path_both_keep_their_data(fetch, tmp_path):
    put(tmp_path / "pkg/twin", DATA)
    put(tmp_path / "pkg/twin.1", b"other")
    fetched = await fetch(crafted(("twin", DATA), ("twin", b"other")), tmp_path, NOWHERE)
    assert (fetched.complete, fetched.verified_bytes) == (True, len(DATA) + 5)
    assert tree(tmp_path) == {"pkg/twin": DATA, "pkg/twin.1": b"other"}


def scribble(path):
    with path.open("r+b") as file:
        file.write(b"scribbled")


def lengthen(path):
    with path.open("ab") as file:
        file.write(b"more")


@pytest.mark.parametrize(
    ("damage", "kind"),
    [
        (scribble, "v1"),
        pytest.param(scribble, "v2", marks=slow),
        pytest.param(lengthen, "hybrid", marks=slow),
        pytest.param(os.unlink, "hybrid", marks=slow),
    ],
)
async def test_a_file_that_changes_during_the_download_is_mended(
    swarm, fetch, tmp_path, damage, kind
):
    content = swarm.content(200_000, kind)
    path = tmp_path / "content/one"
    damaged = []

    def at_the_end(done, size):
        if done == size and not damaged:
            damaged.append(damage(path))

    fetched = await fetch(
        content.torrent, tmp_path, [await swarm.seeder(content)], progress=at_the_end
    )
    assert damaged
    assert fetched.complete
    assert tree(tmp_path / "content") == content.files


async def test_a_link_that_appears_during_the_download_stops_it(swarm, fetch, tmp_path):
    torrent = crafted(("file", DATA))
    fetching = asyncio.create_task(fetch(torrent, tmp_path, [await swarm.seeder()]))
    await until(lambda: any(tmp_path.glob(".*.unfinished")))
    (tmp_path / "pkg").symlink_to(swarm.folder())
    with pytest.raises(InvalidInput, match="pkg is a symbolic link"):
        await fetching


async def test_a_file_that_changes_after_the_check_is_not_verified(session, guard, tmp_path):
    put(tmp_path / "pkg/kept", DATA)
    changed = put(tmp_path / "pkg/changed", b"12345")
    torrent = crafted(("kept", DATA), ("changed", b"12345"))
    fetching = download(session, guard, torrent, tmp_path, NOWHERE)
    fetched = await fetching.run()
    assert fetching.confirm(fetched).complete
    lengthen(changed)
    later = fetching.confirm(fetched)
    assert (later.complete, later.verified_bytes) == (False, len(DATA))


@pytest.mark.parametrize("kind", ["v1", pytest.param("v2", marks=slow)])
async def test_a_selection_is_not_the_whole_and_spares_the_other_files(
    swarm, fetch, tmp_path, kind
):
    content = swarm.content_of({"a": 100_000, "b": 70_000}, kind, 65536)
    put(tmp_path / "content/b", b"mine")
    fetched = await fetch(magnet(content) + "&so=0", tmp_path, [await swarm.seeder(content)])
    assert (fetched.complete, fetched.problem) == (False, None)
    assert (fetched.verified_bytes, fetched.size) == (100_000, 170_000)
    assert tree(tmp_path / "content") == {"a": content.files["a"], "b": b"mine"}


@slow
async def test_a_selection_of_nothing_is_refused(swarm, fetch, tmp_path):
    content = swarm.content(50_000)
    with pytest.raises(InvalidInput, match="selects none"):
        await fetch(magnet(content) + "&so=7-9", tmp_path, [await swarm.seeder(content)])


@slow
@pytest.mark.parametrize("kind", ["v1", "v2", "hybrid"])
async def test_a_magnet_link_is_fetched_and_then_found_whole(swarm, fetch, tmp_path, kind):
    content = swarm.content(600_000, kind)
    seeder = await swarm.seeder(content)
    for _ in range(2):
        assert (await fetch(magnet(content), tmp_path, [seeder])).complete
        assert tree(tmp_path) == {f"content/{name}": data for name, data in content.files.items()}


async def test_an_empty_marker_claims_every_file(fetch, tmp_path):
    torrent = crafted(("file", DATA))
    put(tmp_path / "pkg/file", DATA + b"tail")
    put(tmp_path / f".{load_torrent(torrent).ti.info_hash()}.unfinished", b"")
    assert (await fetch(torrent, tmp_path, NOWHERE)).complete
    assert tree(tmp_path) == {"pkg/file": DATA}
