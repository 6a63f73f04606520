"""Our bans are known for ours wherever the client moves, and whatever a backup lacks."""

import asyncio
import json
import shutil
from pathlib import Path

import pytest

from overlay.store.backup import back_up, restore
from protocols.errors import InvalidInput
from tests.trustnode.bittorrent.watch.fakes import SIZE, Peer, Qbittorrent, Transmission
from tests.waiting import until
from trustnode.bittorrent.watch.options import parse_client
from trustnode.bittorrent.watch.runner import lift
from trustnode.blocklists.subscriptions.sources import digest

OURS = "203.0.113.7"
LATER = "203.0.113.8"
ENDED = "203.0.113.9"
THEIRS = "198.51.100.66"


@pytest.fixture(params=[Qbittorrent, Transmission])
async def client(home, request):
    return await home.client(request.param())


async def ban(home, client, *addresses, **how):
    for address in addresses:
        home.node.deny(address)
    async with home.watching(client, **how):
        await until(lambda: all(map(client.refuses, addresses)))
        await client.polled(2)


async def move(client, port=0):
    """To another URL. Returns the old port."""
    await client.stop()
    old, client.port = client.port, port
    await client.start()
    return old


async def another(home, banned, peer_port=6881, folder="/other"):
    client = Qbittorrent()
    client.banned, client.peer_port, client.folder = banned, peer_port, folder
    return await home.client(client)


async def test_bans_are_lifted_under_a_new_url_and_back_under_the_old(home, client, caplog):
    await ban(home, client, OURS)
    first = await move(client)
    async with home.watching(client, publish_bans=True):
        await until(lambda: caplog.text.count(f"banned {OURS}") == 2)
        home.node.deny(LATER)
        home.node.unlist(OURS)
        await until(lambda: f"lifted {OURS}" in caplog.text)
        await until(lambda: client.refuses(LATER))
        assert not client.refuses(OURS)
    await move(client, first)
    assert await lift(home.directory, home.options(client))
    assert not client.refuses(LATER)
    assert await home.rated() == []


async def test_lift_under_a_new_url_knows_that_the_client_is_being_watched(home, client):
    await ban(home, client, OURS)
    async with home.watching(client):
        await client.polled(1)
        await move(client)
        with pytest.raises(InvalidInput, match="watched already"):
            await lift(home.directory, home.options(client))


async def test_a_new_peer_port_is_no_new_client(home, client):
    await ban(home, client, OURS)
    async with home.watching(client):
        await client.polled(1)
        client.peer_port += 1  # as a VPN does
        home.node.unlist(OURS)
        await until(lambda: not client.refuses(OURS))


async def test_many_bans_tell_a_client_of_which_all_else_has_changed(home):
    client = await home.client(Qbittorrent())
    await ban(home, client, *(f"100.0.0.{2 * number}" for number in range(16)))
    moved = await another(home, [*client.banned, THEIRS])
    assert await lift(home.directory, home.options(moved))
    assert moved.banned == [THEIRS]


async def test_a_published_ban_is_retracted_under_a_new_url(home):
    client = await another(home, [THEIRS])
    await ban(home, client, OURS, publish_bans=True)
    await move(client)
    async with home.watching(client, publish_bans=True):
        await client.polled()
        assert await home.rated() == [(THEIRS, 0, "manual")]
        client.banned.remove(THEIRS)
        await until(home.has_no_ratings)


@pytest.mark.parametrize("differs", [{"folder": "/c"}, {"peer_port": 51413}])
async def test_the_users_ban_in_a_second_client_is_not_ours(home, caplog, differs):
    first = await home.client(Qbittorrent())
    await ban(home, first, OURS)
    second = await another(home, [OURS], **differs)
    assert not await lift(home.directory, home.options(second))
    async with home.watching(first), home.watching(second, publish_bans=True):
        await second.polled()
        home.node.unlist(OURS)
        await until(lambda: not first.banned and "stays until you remove it" in caplog.text)
        await second.polled()
    assert second.banned == [OURS]
    assert caplog.text.count("lifted") == 1
    assert await home.rated() == []


async def test_two_clients_with_the_same_settings_keep_their_own_records(home):
    first, second = [await home.client(Qbittorrent()) for _ in range(2)]
    second.banned = [LATER]
    await ban(home, first, OURS)
    await ban(home, second, OURS, LATER)
    await ban(home, first, LATER)
    for client in (second, first):
        assert await lift(home.directory, home.options(client))
    assert (first.banned, second.banned) == ([], [LATER])


async def test_another_client_at_the_url_keeps_its_bans_and_the_first_keeps_its_record(home):
    first = await another(home, [THEIRS], 51413, "/c")
    await ban(home, first, OURS, publish_bans=True)
    second = await another(home, [OURS])
    async with home.watching(first, publish_bans=True):
        await first.polled(1)
        await move(second, await move(first))
        await second.polled()
        home.node.unlist(OURS)
        await second.polled(8)
    assert OURS in second.banned
    assert await home.rated() == [(THEIRS, 0, "manual")]
    assert await lift(home.directory, home.options(first))
    assert first.banned == [THEIRS]


async def test_a_second_transmissions_own_list_is_not_taken_for_ours(home, caplog):
    await ban(home, await home.client(Transmission()), OURS, "192.0.2.9")
    second = await home.client(Transmission())  # with the same settings, as in two containers
    second.settings["blocklist-enabled"] = True
    second.blocklist = [THEIRS]
    async with home.watching(second):
        await until(lambda: "no ban is put in" in caplog.text)
    assert second.blocklist == [THEIRS]


async def test_a_ban_that_qbittorrent_does_not_take_out_is_not_called_lifted(home, caplog):
    client = await home.client(Qbittorrent())
    await ban(home, client, OURS)
    client._setPreferences = lambda fields: ""
    home.node.unlist(OURS)
    async with home.watching(client):
        await until(lambda: "app/setPreferences" in client.changes)
        await client.polled()
        assert "lifted" not in caplog.text
        del client._setPreferences
        await until(lambda: f"lifted {OURS}" in caplog.text)


async def restored_from(home, homes, backup, records):
    """`records` is the `watch` folder that the backup holds, if it has one."""
    await home.running.aclose()
    directory = home.directory.with_name("restored")
    await asyncio.to_thread(restore, backup, directory)
    shutil.rmtree(directory / "watch", ignore_errors=True)
    if records:
        shutil.copytree(records, directory / "watch")
    return await homes("restored")


@pytest.mark.slow
@pytest.mark.parametrize("has_records", [True, False])
async def test_after_an_old_backup_no_ban_of_ours_is_published(
    home, homes, tmp_path, caplog, has_records
):
    client = await another(home, [THEIRS])
    await ban(home, client, OURS, publish_bans=True)
    await asyncio.to_thread(back_up, home.directory, backup := tmp_path / "old.zip")
    records = has_records and shutil.copytree(home.directory / "watch", tmp_path / "records")
    await ban(home, client, LATER, ENDED)
    home = await restored_from(home, homes, backup, records)
    async with home.watching(client, publish_bans=True):
        await until(lambda: f"does not say who put {LATER}, {ENDED} on" in caplog.text)
        home.node.deny(LATER)  # as when a friend's ban arrives again
        await until(lambda: caplog.text.count(f"banned {LATER}") == 1)
        home.node.allow(LATER)
        home.node.allow(OURS)
        await until(lambda: set(client.banned) == {THEIRS, ENDED})
    client.banned.append("198.51.100.67")
    async with home.watching(client, publish_bans=True):
        await until(lambda: "publishing your ban of 198.51.100.67" in caplog.text)
        await client.polled()
    assert [address for address, *_ in await home.rated()] == [THEIRS, "198.51.100.67"]
    assert not await lift(home.directory, home.options(client))


async def test_a_ban_that_the_node_blocks_is_not_published_though_the_record_is_lost(home):
    client = await another(home, [THEIRS])
    await ban(home, client, OURS)
    shutil.rmtree(home.directory / "watch")
    async with home.watching(client, publish_bans=True):
        await until(home.rated)
        home.node.unlist(OURS)
        await client.polled(8)
    assert await home.rated() == [(THEIRS, 0, "manual")]


@pytest.mark.slow
async def test_after_an_old_backup_transmission_gets_the_users_list_back(home, homes, tmp_path):
    await asyncio.to_thread(back_up, home.directory, backup := tmp_path / "old.zip")
    (theirs := tmp_path / "theirs.txt").write_text(f"{THEIRS}\n")
    client = await home.client(Transmission())
    client.settings = {"blocklist-enabled": True, "blocklist-url": theirs.as_uri()}
    await ban(home, client, OURS)
    home = await restored_from(home, homes, backup, None)
    async with home.watching(client):
        await until(lambda: not client.refuses(OURS))
    assert client.refuses(THEIRS)


def released(home, client, states):
    """Writes a record as release 0.1 did, with a host that has taken three copies."""
    account = {"size": SIZE, "at": 4e9, "taken": 3.0 * SIZE, "answered_for": 0.0, "given": 0}
    account |= {"claimed": 0.0, "crowd": 1, "behind_since": None}
    account |= {"meter": {"open": {f"{LATER} 1": [3 * SIZE, 0]}, "ended": []}}
    folder = home.options(client).folder(home.directory)
    folder.mkdir(parents=True)
    for name, state in (states | {"drain": {"t": {f"ip:{LATER}": account}}}).items():
        (folder / f"{name}.json").write_text(json.dumps({"format": 1, "state": state}))
    client.connect(Peer(LATER, SIZE // 2, progress=0.5))
    return folder


def test_a_url_names_the_folder_that_it_did_in_release_0_1():
    assert (
        parse_client("qbittorrent", "localhost:8080").folder(Path()).name
        == "qbittorrent-b678fa77dde4"
    )


@pytest.mark.parametrize("moves", [False, True])
async def test_a_released_record_of_qbittorrent_opens_whole(home, moves):
    client = await another(home, [OURS, ENDED, THEIRS])
    await home.node.report("198.51.100.67", 0, context="bittorrent", cause="manual", lasting=True)
    published = [f"ip:{THEIRS}", "ip:198.51.100.67"]
    lifted = {f"ip:{ENDED}": 1.0}
    released(home, client, {"bans": [f"ip:{OURS}"], "lifted": lifted, "published": published})
    if moves:
        await move(client)
    async with home.watching(client, publish_bans=True):
        await until(lambda: set(client.banned) == {ENDED, THEIRS, LATER})
        await client.polled()
    assert await home.rated() == []
    assert [entry.note for entry in home.node.lists] == ["paused: it took 3.5 copies of a torrent"]


@pytest.mark.parametrize("moves", [False, True])
async def test_a_released_record_of_transmission_opens_whole(home, tmp_path, moves):
    url = (tmp_path / "gone.txt").as_uri()
    client = await home.client(Transmission())
    client.settings = {"blocklist-enabled": True, "blocklist-url": url}
    client.blocklist = [THEIRS, OURS]
    client.connect(Peer(THEIRS), "paused", running=False)
    theirs = {"url": url, "enabled": True}
    folder = released(home, client, {"blocklist-settings": theirs, "stopped": ["paused"]})
    (folder / f"{digest(url)}.list").write_text(f"{THEIRS}\n")
    if moves:
        await move(client)
    async with home.watching(client):
        await until(lambda: client.refuses(LATER))
    assert (client.refuses(OURS), client.refuses(THEIRS)) == (False, True)
    assert client.torrents["paused"].running
