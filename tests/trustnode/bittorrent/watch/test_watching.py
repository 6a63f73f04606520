"""What a watcher finds, and what it puts into either client."""

import re
import time

import pytest

from protocols.errors import InvalidInput
from tests.trustnode.bittorrent.watch.fakes import SIZE, Peer, Qbittorrent, Transmission
from tests.waiting import until
from trustnode.bittorrent.watch.runner import lift, watch
from trustnode.remote import AsyncRemoteNode

DRAINER = "203.0.113.7"
HONEST = "198.51.100.5"


@pytest.fixture(params=[Qbittorrent, Transmission])
async def client(home, request):
    return await home.client(request.param())


async def test_a_drainer_is_rated_dropped_and_shown_and_a_downloader_earns_nothing(home, client):
    client.connect(Peer(HONEST, SIZE, progress=1.0))
    client.drain(DRAINER)
    client.connect(Peer("198.51.100.6", 9 * SIZE), "members", private=True)
    async with home.watching(client):
        assert await until(home.rated) == [(DRAINER, 0, "drain")]
        await until(lambda: client.connected() == {HONEST, "198.51.100.6"})

        async def is_shown():
            shown = await home.api.call("GET", "watched")
            return [(one["peers"], one["bans"], one["problem"]) for one in shown] == [(1, 1, None)]

        await until(is_shown)
        await home.node.retract(DRAINER)
        await until(lambda: DRAINER in client.connected())


async def test_a_peer_that_hides_its_progress_is_dropped_once_and_is_no_refusal(
    home, client, caplog
):
    client.connect(Peer(HONEST, SIZE // 2))
    async with home.watching(client):
        await until(lambda: not client.connected() and not client.refuses(HONEST))
        peer = client.connect(Peer(HONEST, progress=0.5))
        await client.polled()
        peer.sent = SIZE // 2
        await client.polled()
    assert (client.connected(), await home.rated(), home.node.lists) == ({HONEST}, [], [])
    assert f"testing {HONEST}" in caplog.text
    assert not re.search(f"(banned|lifted) {HONEST}", caplog.text)
    assert not (await home.api.call("GET", "overview/events", only="refusals"))["rows"]


async def test_a_watcher_that_stops_leaves_no_peer_in_a_test(home, client, monkeypatch):
    monkeypatch.setattr(client, "drop_banned", lambda torrents: None)  # so the test goes on
    client.connect(Peer(HONEST, SIZE // 2))
    async with home.watching(client):
        await until(lambda: client.refuses(HONEST))
        await client.polled()
    assert not client.refuses(HONEST)


async def test_a_range_is_paused_but_for_a_host_that_shows_its_progress(home, client):
    client.connect(Peer("203.0.113.50", SIZE // 10, progress=0.1))
    for last in range(1, 5):
        client.connect(Peer(f"203.0.113.{last}", SIZE // 2))
    async with home.watching(client):
        await until(lambda: client.refuses("203.0.113.200"))
        assert client.connected() == {"203.0.113.50"}
        assert not client.refuses("203.0.113.50")
    assert await home.rated() == []


async def test_the_peers_of_a_removed_torrent_leave_the_page(home, client):
    async def shows(peers):
        return (await home.api.call("GET", "overview/peers"))["total"] == peers

    client.connect(Peer(HONEST, SIZE // 10, progress=0.1))
    async with home.watching(client):
        await until(lambda: shows(1))
        client.torrents.clear()
        await until(lambda: shows(0))


async def test_an_allowed_ipv6_address_counts_against_no_64(home, client):
    home.node.allow(allowed := "2001:db8:1:2::5")
    home.node.deny(DRAINER)
    async with home.watching(client):
        await until(lambda: client.refuses(DRAINER))
        client.drain(allowed)
        await client.polled(20)
    assert (client.connected(), await home.rated(), len(home.node.lists)) == ({allowed}, [], 2)


async def test_a_refusal_is_kept_without_the_age_that_its_reason_had(home, client):
    await home.node.report(DRAINER, 0, cause="drain")
    client.connect(Peer(DRAINER))

    async def refusals():
        if not client.connected():  # it was dropped before a poll saw it
            client.connect(Peer(DRAINER))
        return (await home.api.call("GET", "overview/events", only="refusals"))["rows"]

    async with home.watching(client):
        (refusal,) = await until(refusals)
    assert refusal["why"] == "you rated it bad (drain)"


async def test_private_torrents_are_followed_when_asked(home, client):
    client.drain(DRAINER, private=True)
    async with home.watching(client, private=True):
        await until(home.rated)


async def test_what_a_host_took_outlives_the_watcher(home, client):
    for _ in range(4):
        assert home.node.lists == []
        client.torrents.clear()
        peer = client.connect(Peer(DRAINER, SIZE // 100, progress=0.01))
        async with home.watching(client):
            await client.polled(2)
            peer.sent, peer.progress = SIZE, 1.0
            await client.polled(2)
    async with home.watching(client):
        await until(lambda: client.refuses(DRAINER))
    (pause,) = home.node.lists
    assert pause.expires == pytest.approx(time.time() + 7200, abs=600)
    assert await home.rated() == []


async def test_a_good_record_does_not_shield_a_drainer_but_the_allow_list_does(
    home, client, caplog
):
    for _ in range(9):
        await home.node.report(DRAINER, 1.0, context="bittorrent")
    home.node.allow(HONEST)
    async with home.watching(client):
        await client.polled()
        client.drain(HONEST)
        client.drain(DRAINER)
        await until(lambda: f"{DRAINER} is a drainer" in caplog.text)
        await until(lambda: client.connected() == {HONEST})
        await client.polled()
        assert (await home.node.blocked(DRAINER)).blocked
    assert f"testing {HONEST}" not in caplog.text
    assert HONEST not in [subject for subject, *_ in await home.rated()]


async def test_a_friends_ban_goes_in_first_and_a_strangers_changes_nothing(homes, home, client):
    friend = await homes("friend", bootstrap=[home.node.address])
    stranger = await homes("stranger", bootstrap=[home.node.address])
    home.node.pin(friend.node.id)
    await stranger.node.report(DRAINER, 0.0, context="bittorrent")
    client.connect(Peer(HONEST))
    client.connect(Peer(DRAINER))
    async with home.watching(client):
        await friend.node.report("192.0.2.9", 0.0)
        await until(lambda: client.refuses("192.0.2.9"))
        await client.polled()
    assert client.connected() == {HONEST, DRAINER}


async def test_a_fallen_range_drops_its_hosts_but_for_the_honest(home, client, monkeypatch):
    async def record_honest(node, hosts, record=AsyncRemoteNode.record_honest):
        await record(node, hosts)
        known.update(hosts)

    known = set()
    monkeypatch.setattr(AsyncRemoteNode, "record_honest", record_honest)
    downloader = client.connect(Peer("203.0.113.50", SIZE // 10, progress=0.1))
    client.connect(Peer("203.0.113.51"), "members", private=True)
    client.connect(Peer("203.0.113.52", SIZE // 10))
    async with home.watching(client):
        await client.polled()
        downloader.sent, downloader.progress = SIZE // 2, 0.5
        await until(lambda: len(known) == 2)
        for last in (1, 2, 3):
            await home.node.report(f"203.0.113.{last}", 0, context="bittorrent", cause="drain")
        await until(lambda: client.connected() == {"203.0.113.50", "203.0.113.51"})
        assert all(client.refuses(f"203.0.113.{last}") for last in (1, 2, 3, 52))
        await home.node.retract("203.0.113.1")
        await until(lambda: not (client.refuses("203.0.113.52") or client.refuses("203.0.113.1")))
        assert client.refuses("203.0.113.2")
    assert len(await home.rated()) == 2


async def test_a_dry_run_only_logs(home, client, caplog):
    home.node.deny("192.0.2.9")
    client.drain(DRAINER)
    client.connect(Peer(HONEST, 0, SIZE, name="Rain 0.0.0"))
    async with home.watching(client, dry_run=True):
        told = [f"would test {DRAINER}", f"would rate {DRAINER} bad", f"would pause {HONEST}"]
        told.append("would ban 192.0.2.9")
        await until(lambda: all(words in caplog.text for words in told))
        await client.polled()
    assert (client.changes, await home.rated(), len(home.node.lists)) == ([], [], 1)
    assert not (home.directory / "watch").exists()
    assert f"would ban {HONEST}" not in caplog.text  # which it would soon seem to lift


@pytest.mark.parametrize(
    ("how", "banned"),
    [({}, DRAINER), ({"ban_client": ["XUN*"], "allow_known_drainers": True}, HONEST)],
)
async def test_a_ban_by_name_stays_on_the_node_and_ends(home, client, how, banned):
    client.connect(Peer(DRAINER, name="dt/torrent v1.00"))
    client.connect(Peer(HONEST, name="Xunlei"))
    async with home.watching(client, **how):
        await until(lambda: home.node.lists and client.connected() == {HONEST, DRAINER} - {banned})
    (entry,) = home.node.lists
    assert entry.expires > time.time()
    assert await home.rated() == []


async def test_good_data_earns_a_private_rating_unless_the_torrent_was_poisoned(home, client):
    client.connect(Peer(DRAINER, received=SIZE), "poisoned", wasted=SIZE // 10)
    client.connect(Peer(HONEST, received=SIZE))
    async with home.watching(client):
        await until(home.rated)
        await client.polled()
    (rating,) = await home.node.ratings()
    assert (rating["subject"], rating["score"], rating["private"]) == (f"ip:{HONEST}", 1, True)


async def test_ranges_and_subscriptions_drop_the_peers_in_them(home, client, tmp_path):
    (tmp_path / "list.txt").write_text("192.0.2.0/24\n")
    for address in (DRAINER, HONEST, "192.0.2.9", "192.0.2.10", "2001:db8::7"):
        client.connect(Peer(address))
    async with home.watching(client):
        await client.polled()
        home.node.deny("203.0.113.0/24")
        home.node.allow("192.0.2.10")
        await home.node.report("2001:db8::/64", 0.0)
        await home.api.call("POST", "subscriptions", source=str(tmp_path / "list.txt"))
        await until(lambda: client.connected() == {HONEST, "192.0.2.10"})
        home.node.allow(DRAINER)
        home.node.allow("192.0.2.9")
        await until(lambda: not (client.refuses(DRAINER) or client.refuses("192.0.2.9")))
        assert client.refuses("2001:db8::7")


async def test_a_ban_that_lapsed_while_we_were_away_is_lifted(home, client):
    home.node.deny(DRAINER)
    home.node.deny(HONEST)
    async with home.watching(client):
        await until(lambda: client.refuses(DRAINER) and client.refuses(HONEST))
    home.node.unlist(HONEST)
    async with home.watching(client):
        await until(lambda: not client.refuses(HONEST))
    assert client.refuses(DRAINER)
    await lift(home.directory, home.options(client))
    assert not client.refuses(DRAINER)


async def test_bans_stand_and_drainers_are_counted_while_the_node_is_away(home, client, caplog):
    home.node.deny(HONEST)
    async with home.watching(client):
        await until(lambda: client.refuses(HONEST))
        await home.running.aclose()
        client.drain(DRAINER)
        await until(lambda: "no node is running" in caplog.text)
        await client.polled(15)
        assert client.refuses(HONEST)
        assert client.refuses(DRAINER)
        await home.start()
        await until(home.rated)


async def test_one_client_has_one_watcher(home, client):
    async with home.watching(client):
        await client.polled(1)
        with pytest.raises(InvalidInput, match="watched already"):
            await watch(home.directory, home.options(client), patient=False)
