"""With many bans, the work of a round grows only with what has changed."""

import asyncio
import json
import sys
from collections import Counter
from random import Random

import pytest

from protocols.errors import StoreError
from protocols.records.page import Page
from tests.trustnode.bittorrent.watch.fakes import SIZE, Peer, Qbittorrent, Transmission
from tests.waiting import until
from trustnode.bittorrent import state
from trustnode.bittorrent.state import ClientState
from trustnode.bittorrent.watch import qbittorrent, wanted
from trustnode.bittorrent.watch.qbittorrent import ban_list, record, unsaved_lifts
from trustnode.bittorrent.watch.qbittorrent.ban_list import BanList
from trustnode.bittorrent.watch.qbittorrent.record import BanRecord
from trustnode.bittorrent.watch.runner import lift
from trustnode.bittorrent.watch.transmission import our_lines
from trustnode.bittorrent.watch.transmission.list_server import serve_list
from trustnode.remote import RemoteNode

MANY = [f"11.{number // 100}.{number % 100}.7" for number in range(2100)]
NEW = "203.0.113.7"
THEIRS = "198.51.100.66"


@pytest.fixture
def work(monkeypatch):
    """Counts the bytes from the node and to the disk, and the bans that are parsed or rendered."""
    work = Counter()

    def count(owner, name, kind, amount):
        function = getattr(owner, name)

        def counted(*arguments, **keywords):
            result = function(*arguments, **keywords)
            work[kind] += amount(arguments, result)
            return result

        monkeypatch.setattr(owner, name, counted)

    def of_bans(arguments, response):
        return len(response.content.partition(b"\n")[2]) * ("blocklist" in arguments[2])

    count(RemoteNode, "_request", "received", of_bans)
    count(state, "write_private", "written", lambda arguments, _: len(arguments[1]))
    for module, name in (ban_list, "_subject"), (our_lines, "parse_subject"), (wanted, "cidrs"):
        count(module, name, "handled", lambda *_: 1)
    return work


@pytest.fixture
def seldom(monkeypatch):
    """qBittorrent's list is read only when there is cause, as a long one is."""
    monkeypatch.setattr(qbittorrent, "READ_PER_SECOND", 1e-6)


@pytest.mark.parametrize("kind", [Qbittorrent, Transmission])
async def test_idle_rounds_do_no_work_and_a_change_does_little(home, work, seldom, caplog, kind):
    client = await home.client(kind())
    for address in MANY:
        home.node.deny(address)
    async with home.watching(client):
        await until(lambda: "banned 11." in caplog.text)
        await client.polled(2)
        assert min(work["received"], 20 * work["handled"]) > 20 * len(MANY)
        work.clear()
        before = client.list_readings, len(client.changes)
        await client.polled()
        assert (+work, (client.list_readings, len(client.changes))) == ({}, before)
        await home.node.report(NEW, 0, cause="drain")
        await until(lambda: f"banned {NEW}" in caplog.text)
        home.node.unlist(MANY[0])
        await until(lambda: f"lifted {MANY[0]}" in caplog.text)
        assert work["received"] < 2000 and work["written"] < 2000 and work["handled"] < 50
        assert client.list_readings - before[0] <= 3
    assert {line.split()[0] for line in client.lines()} == {*MANY[1:], NEW}


async def test_a_test_takes_hold_in_its_round_and_ends_in_the_next(home, seldom):
    client = await home.client(Qbittorrent())
    rounds = []
    client.drop_banned = lambda all, drop=client.drop_banned: (
        drop(all) or rounds.append(client.rounds)
    )
    async with home.watching(client):
        await client.polled(2)
        client.connect(Peer(NEW, SIZE // 2))
        first = client.rounds + 1
        await until(lambda: len(rounds) == 2)
    assert (rounds, client.banned) == ([first, first + 1], [])


@pytest.mark.parametrize("then", ["watch", "lift"])
async def test_a_test_that_a_power_cut_brings_back_is_lifted_again(home, monkeypatch, then):
    monkeypatch.setattr(unsaved_lifts, "UNSAVED", 3600.0)
    client = await home.client(Qbittorrent())
    client.connect(Peer(NEW, SIZE // 2))
    async with home.watching(client):
        await until(lambda: "app/setPreferences" in client.changes)
        await client.polled(2)
    client.banned = [NEW, THEIRS]
    if then == "lift":
        assert await lift(home.directory, home.options(client))
    async with home.watching(client):
        await until(lambda: client.banned == [THEIRS])
        monkeypatch.setattr(unsaved_lifts, "UNSAVED", 0.0)
        await client.polled()
    client.banned.append(NEW)  # the lift was saved, so this is the user's
    assert not await lift(home.directory, home.options(client))


async def test_friends_bans_wait_for_each_other_unless_a_peer_or_the_user_cannot(
    home, homes, monkeypatch
):
    async def friend_bans(address):
        await friend.node.report(address, 0, cause="drain")

        async def is_heard():
            return (await home.node.blocked(address)).blocked

        await until(is_heard)
        await client.polled(6)

    monkeypatch.setattr(wanted, "REST_PER_BAN", 3600.0)
    monkeypatch.setattr(wanted, "BURST", 1)
    client = await home.client(Qbittorrent())
    friend = await homes("friend", bootstrap=[home.node.address])
    home.node.pin(friend.node.id)
    home.node.deny(NEW)
    async with home.watching(client):
        await until(lambda: client.banned)
        await friend_bans(MANY[0])
        await until(lambda: client.refuses(MANY[0]))
        await friend_bans(MANY[100])
        assert not client.refuses(MANY[100])
        client.connect(Peer(MANY[100]))
        await until(lambda: not client.connected())
        await home.node.report(MANY[200], 0)
        await until(lambda: client.refuses(MANY[200]))
        home.node.allow(MANY[0])
        await until(lambda: not client.refuses(MANY[0]))


async def test_one_more_ban_unpacks_few_pages_of_a_long_bulletin(home, homes, monkeypatch):
    async def is_heard():
        return (await home.node.blocked(NEW)).blocked

    friend = (await homes("friend", bootstrap=[home.node.address])).node
    for address in MANY[::100]:  # a page holds one context
        await friend.report(address, 0, context=address)
    home.node.pin(friend.id)
    await until(friend.peer.store.notes.single("supplied", list[str], []).get)  # that resends all
    await friend.peer.rater.flush()
    await until(lambda: home.node.parts.bans.policy.index.raters_of(f"ip:{MANY[-100]}"))
    unpacked, unpack = set(), Page.opinions.fget
    monkeypatch.setattr(Page, "opinions", property(lambda p: unpacked.add(p.number) or unpack(p)))
    await friend.report(NEW, 0)
    await until(is_heard)
    assert len(unpacked) <= 2


async def test_what_the_user_did_since_the_last_reading_is_kept(home, seldom):
    client = await home.client(Qbittorrent())
    client.banned = [THEIRS]
    home.node.deny(MANY[0])
    async with home.watching(client, publish_bans=True):
        await until(lambda: client.refuses(MANY[0]))
        await until(home.rated)
        await client.polled(8)
        client.banned = [MANY[0], NEW]  # one lifted, and one made
        client.changes.clear()
        home.node.unlist(MANY[0])

        async def is_published():
            return await home.rated() == [(NEW, 0, "manual")]

        await until(is_published)
        await client.polled()
    assert (client.banned, client.changes) == ([NEW], ["app/setPreferences"])


async def test_a_banned_peer_that_connects_shows_that_its_ban_is_gone(home, seldom):
    client = await home.client(Qbittorrent())
    home.node.deny(NEW)
    async with home.watching(client):
        await until(lambda: client.banned)
        await client.polled(2)
        client.banned = []
        client.connect(Peer(NEW))
        await until(lambda: client.banned == [NEW])


async def test_a_ban_that_ended_before_transmission_could_take_it_never_goes_in(home, caplog):
    client = await home.client(Transmission())
    client.settings["blocklist-enabled"], client.blocklist = True, [THEIRS]
    home.node.deny(NEW)
    async with home.watching(client):
        await until(lambda: "no ban is put in" in caplog.text)
        home.node.unlist(NEW)
        await until(lambda: "in order again" in caplog.text)
        client.blocklist = []
        home.node.deny(MANY[0])
        await until(lambda: client.refuses(MANY[0]))
    assert not client.refuses(NEW)


async def test_a_list_that_was_served_is_freed_at_once(home):
    content = bytes(1000)
    references = sys.getrefcount(content)
    options = home.options(await home.client(Transmission()))
    async with serve_list(content, options, asyncio.Event()):
        assert sys.getrefcount(content) > references
    assert sys.getrefcount(content) == references


async def test_the_copy_of_a_list_follows_any_edit(monkeypatch):
    monkeypatch.setattr(ban_list, "_BLOCK", 40)
    monkeypatch.setattr(ban_list, "_REACH", 100)
    monkeypatch.setattr(ban_list, "_FEW", 3)
    random, copy, lines = Random(0), BanList(), []
    subjects = {f"1.0.0.{n}": f"ip:1.0.0.{n}" for n in range(60)} | {"a&b=%": "a&b=%"}
    subjects |= {"1.0.0.1 - 1.0.0.1": "ip:1.0.0.1", "2.0.0.0 - 2.0.0.255": "ip:2.0.0.0/24"}
    for _ in range(300):
        before = set(copy.subjects)
        lines = [line for line in lines if random.random() < 0.9]
        for line in random.choices(list(subjects), k=random.randrange(9)):
            lines.insert(random.randint(0, len(lines)), line)
        if random.random() < 0.1:
            random.shuffle(lines)
        changed = await copy.take("\n".join(lines))
        assert copy.subjects == {subjects[line] for line in lines}
        assert changed >= before ^ copy.subjects
        lifted = set(random.choices(list(subjects.values()), k=random.randrange(6)))
        kept = [line for line in lines if subjects[line] not in lifted]
        assert copy.edited({"ip:3.0.0.0"}, lifted).split("\n") == [*kept, "3.0.0.0"]


@pytest.mark.parametrize("fault", ["a crash", "a full disk"])
async def test_no_fault_at_any_write_orphans_a_ban(tmp_path, monkeypatch, fault):
    def write(path, content, write=state.write_state):
        nonlocal left
        if (left := left - 1) < 0:
            raise KeyError if fault == "a crash" else StoreError("the disk is full")
        write(path, content)

    monkeypatch.setattr(record, "MAX_CHANGES", 2)
    monkeypatch.setattr(state, "write_state", write)
    for writes in range(1, 16):
        left, in_client, lifted = writes, set(), set()
        folder = tmp_path / "watch" / str(writes)
        bans = BanRecord(ClientState(folder))
        with pytest.raises(KeyError):
            for subject in "abacdbefgh":
                if subject in in_client:
                    in_client.remove(subject)
                    await bans.release({subject}, lifted={subject})
                    lifted |= {subject} if left >= 0 else set()
                else:
                    lifted.discard(subject)
                    await bans.claim({subject})
                    in_client.add(subject)
            raise KeyError
        found = BanRecord(ClientState(folder))
        assert found.ours >= in_client and not found.ours & lifted
        assert found.lifted.keys() >= lifted


async def test_a_released_record_with_markers_opens_and_is_carried_on(home, monkeypatch):
    monkeypatch.setattr(record, "MAX_CHANGES", 2)
    client = await home.client(Qbittorrent())
    client.banned = [MANY[0], MANY[1], THEIRS]
    folder = home.options(client).folder(home.directory)
    folder.mkdir(parents=True)
    (folder / "bans.json").write_text(json.dumps({"format": 1, "state": [f"ip:{MANY[0]}"]}))
    (folder / f"bans.json+ip%3A{MANY[1]}").touch()
    for address in MANY[1:4]:
        home.node.deny(address)
    async with home.watching(client):
        await until(lambda: set(client.banned) == {*MANY[1:4], THEIRS})
        await client.polled(2)
    assert not list(folder.glob("*+*"))
    assert await lift(home.directory, home.options(client))
    assert client.banned == [THEIRS]
