"""Bans that Transmission cannot fetch, and peers that it does not drop by itself."""

import pytest

from tests.trustnode.bittorrent.watch.fakes import Peer, Transmission
from tests.waiting import until
from trustnode.bittorrent.watch.runner import lift
from trustnode.bittorrent.watch.transmission import disconnect

OURS = "203.0.113.7"
OURS_6 = "2001:db8::7"
HONEST = "198.51.100.5"


async def problem_shown(home):
    async def problem():
        return (await home.shown()).get("problem")

    return await until(problem)


@pytest.mark.parametrize("obstacle", ["firewall", "proxy", "portal"])
async def test_what_keeps_transmission_from_our_list_is_named(home, caplog, monkeypatch, obstacle):
    monkeypatch.setattr("trustnode.bittorrent.watch.transmission.blocklist.FETCH_WITHIN", 0.1)
    client = await home.client(Transmission())
    client.in_the_way = obstacle
    home.node.deny(OURS)
    async with home.watching(client):
        problem = await problem_shown(home)
    assert all(word in problem for word in ("no_proxy", "firewall", "--list-address"))
    assert "banned" not in caplog.text
    assert client.settings == {"blocklist-enabled": False, "blocklist-url": ""}


@pytest.mark.parametrize("version", ["3.00", "4.0.6"])
async def test_a_caller_is_dropped_from_its_public_torrent_with_no_restart(home, caplog, version):
    client = await home.client(Transmission(version))
    client.connect(Peer(OURS), peer_limit=7)
    client.connect(Peer(OURS), "members", private=True)
    client.connect(Peer(HONEST), "other")
    home.node.deny(OURS)
    async with home.watching(client):
        await until(lambda: client.changes.count("torrent-set") == 2)
        await client.polled()
    state = [(len(one.peers), one.peer_limit) for one in client.torrents.values()]
    assert state == [(0, 7), (1, 50), (1, 50)]
    assert [call for call in client.changes if "torrent" in call] == ["torrent-set"] * 2
    assert f"banned {OURS}" in caplog.text and "counts no bytes" in caplog.text


@pytest.mark.parametrize("ban", [OURS, "203.0.113.0/24"])
@pytest.mark.parametrize(("version", "others"), [("3.00", [HONEST]), ("4.0.6", [])])
async def test_a_ban_that_cannot_hold_is_not_called_one(home, caplog, version, others, ban):
    client = await home.client(Transmission(version))
    for address in (OURS, *others):
        client.connect(Peer(address, incoming=False))
    home.node.deny(ban)
    async with home.watching(client):
        problem = await problem_shown(home)
        assert f"the ban of {OURS} cannot take hold" in problem and "Restart" in problem
        client.drop_banned(client.torrents.values())  # it leaves, and will be called again
        await client.polled()
        assert "banned 203" not in caplog.text and "dropping" not in caplog.text
        assert not [call for call in client.changes if "torrent" in call]
        client.session = object()  # as after a restart
        await until(lambda: f"banned {ban}" in caplog.text and "in order again" in caplog.text)


@pytest.mark.parametrize("forgets", [True, False])
async def test_version_3_is_given_one_chance_to_forget_a_lone_peer(
    home, caplog, monkeypatch, forgets
):
    client = await home.client(Transmission("3.00"))
    client.connect(Peer(OURS, incoming=False))
    home.node.deny(OURS)
    async with home.watching(client):
        await until(lambda: f"banned {OURS}" in caplog.text)
        await client.polled()
        assert client.torrents["t"].peer_limit == 0
        if forgets:
            client.pass_a_minute()
        later = disconnect.monotonic
        monkeypatch.setattr(
            "trustnode.bittorrent.watch.transmission.monotonic", lambda: later() + 64
        )
        await until(lambda: client.torrents["t"].peer_limit == 50)
        await client.polled()
    assert client.changes.count("torrent-set") == 2
    assert (OURS in client.connected()) == ("cannot take hold" in caplog.text) == (not forgets)


async def test_a_peer_limit_comes_back_after_a_stop_or_a_crash_of_either_side(home):
    client = await home.client(Transmission("3.00"))
    client.connect(Peer(OURS, incoming=False), peer_limit=7)
    client.connect(Peer(HONEST), "closed by the user", peer_limit=0)
    torrent = client.torrents["t"]
    home.node.deny(OURS)
    async with home.watching(client):
        await until(lambda: torrent.peer_limit == 0)
        client.pass_a_minute()
    assert torrent.peer_limit == 7
    async with home.watching(client):
        await client.polled(1)
        torrent.peer_limit = 0  # as Transmission saved it before it crashed
        await until(lambda: torrent.peer_limit == 7)
    torrent.peer_limit = 0  # as a watcher left it when it was killed
    await lift(home.directory, home.options(client))
    assert [one.peer_limit for one in client.torrents.values()] == [7, 0]


@pytest.mark.parametrize("version", ["3.00", "4.0.6"])
async def test_ipv6_is_blocked_from_4_0_and_told_of_before(home, caplog, version):
    client = await home.client(Transmission(version))
    client.connect(Peer(OURS_6))
    home.node.deny(OURS_6)
    async with home.watching(client):
        if version == "3.00":
            assert "blocks no IPv6 address. Upgrade it" in await problem_shown(home)
            assert f"banned {OURS_6}" not in caplog.text
        else:
            await until(lambda: client.refuses(OURS_6) and not client.connected())
            assert "IPv6" not in caplog.text
