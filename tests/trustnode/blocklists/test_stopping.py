"""Lists that are emptied, gone or busy, and copies that an earlier release stored."""

import os
import zlib
from email.utils import formatdate

import msgpack
import pytest

from protocols.addresses import span_named
from protocols.limits import DAY
from tests.waiting import until
from trustnode.blocklists.subscriptions import subscriptions
from trustnode.blocklists.subscriptions.folder import Folder
from trustnode.blocklists.subscriptions.mirror import Mirror
from trustnode.blocklists.subscriptions.schedule import RefreshState
from trustnode.blocklists.subscriptions.sources import digest
from trustnode.blocklists.subscriptions.subscriptions import open_subscriptions


class Home:
    """A data directory, and the clock of its node."""

    def __init__(self, path):
        self.path = path
        self.now = 2_000_000_000.0

    def open(self):
        return open_subscriptions(self.path, "office.local", lambda: self.now, refreshed=False)

    def blocks(self, held, address="203.0.113.9"):
        """A watcher in another process must agree with the node."""
        mirrored = Mirror(self.path, "office.local").ranges(held.all())
        span = span_named(address)
        [answer] = {any(one.find(span) for one in lists) for lists in (held.ranges, mirrored)}
        return answer


@pytest.fixture
def home(tmp_path):
    return Home(tmp_path)


async def test_an_emptied_list_stops_blocking_until_it_is_back(home, publisher, caplog):
    async with home.open() as held:
        await held.subscribe(publisher.url)
        publisher.answers(text="# It is retired.\n")
        one = await held.subscribe(publisher.url)
        assert (one["entries"], one["problem"], one["stopped"]) == (0, None, "it is empty")
        assert not home.blocks(held)
        assert "blocks nothing, since it is empty" in caplog.text
    async with home.open() as held:
        assert (held.all(), home.blocks(held)) == ([one], False)
        publisher.answer = None
        assert (await held.subscribe(publisher.url))["stopped"] is None
        assert home.blocks(held)


@pytest.mark.parametrize("text", ["203.0.113.9\n", "203.0.113.9\n203.0.113.11\n"])
async def test_an_error_page_in_a_lists_form_does_not_replace_it(home, publisher, text):
    publisher.text = text
    async with home.open() as held:
        await held.subscribe(publisher.url)
        for page in ('{"message":"Slow down","ip":"192.0.2.1"}', "Forbidden,192.0.2.1", "Gone"):
            publisher.answers(text=page)
            assert (await held.subscribe(publisher.url))["problem"]
            assert [home.blocks(held), home.blocks(held, "192.0.2.1")] == [True, False]


@pytest.mark.parametrize("text", ['{"ip":"203.0.113.9"}', "203.0.113.9\nThe end"])
async def test_a_list_of_one_entry_may_change_its_layout(home, publisher, text):
    publisher.text = "203.0.113.9\n"
    async with home.open() as held:
        await held.subscribe(publisher.url)
    publisher.text = text
    async with home.open() as held:
        assert (await held.subscribe(publisher.url))["problem"] is None


@pytest.mark.parametrize("lines", [[], ["192.0.2.1"]])
@pytest.mark.parametrize("asked", [False, True])
async def test_a_file_that_is_being_rewritten_is_not_taken_for_emptied(
    home, listing, monkeypatch, lines, asked
):
    async def entries_after(seconds):
        home.now += seconds
        await until(lambda: held.all()[0]["checked_at"] == home.now)
        return held.all()[0]["entries"]

    monkeypatch.setattr(subscriptions, "_TICK", 0.001)
    async with open_subscriptions(home.path, "", lambda: home.now) as held:
        await held.subscribe(listing("192.0.2.1", "192.0.2.2", "192.0.2.3"))
        os.utime(path := listing(*lines), (home.now, home.now))
        assert await entries_after(20) == 3
        entries = (await held.subscribe(path))["entries"] if asked else await entries_after(20)
        assert entries == len(lines)


async def test_a_list_stops_blocking_after_30_days_of_failures(home, publisher, caplog):
    async with home.open() as held:
        await held.subscribe(publisher.url)
    publisher.answers(status=404)
    for days, blocks in ((1, True), (9, True), (9, True), (9, True), (2.9, True), (0.2, False)):
        home.now += days * DAY
        async with home.open() as held:
            await held.subscribe(publisher.url)
            assert home.blocks(held) == blocks
    assert "blocks nothing, since it could not be refreshed for 30 days" in caplog.text
    async with home.open() as held:
        assert (held.all()[0]["entries"], home.blocks(held)) == (0, False)
        publisher.answer = None  # which says that the list is unchanged
        assert (await held.subscribe(publisher.url))["entries"] == 2
        assert home.blocks(held)


@pytest.mark.parametrize("failed_before", [False, True])
async def test_a_node_that_was_long_off_keeps_its_list(home, publisher, failed_before):
    async with home.open() as held:
        await held.subscribe(publisher.url)
        publisher.answers(status=503)
        if failed_before:
            await held.subscribe(publisher.url)
    home.now += 60 * DAY
    async with home.open() as held:
        assert home.blocks(held)
        await held.subscribe(publisher.url)
        assert home.blocks(held)
        await held.subscribe(publisher.url)
        assert home.blocks(held) != failed_before


@pytest.mark.parametrize(
    ("header", "wait"),
    [("86400", DAY), (formatdate(2_000_003_600, usegmt=True), 3600), ("9" * 400, 7 * DAY)],
    ids=["seconds", "date", "endless"],
)
async def test_retry_after_is_honoured_across_a_restart(home, publisher, header, wait):
    async with home.open() as held:
        await held.subscribe(publisher.url)
        publisher.answers(status=429, headers={"Retry-After": header})
        await held.subscribe(publisher.url)
    [state] = Folder(home.path).states()
    assert [state.is_due(home.now + wait + more) for more in (-1, 0)] == [False, True]
    publisher.answer = None
    home.now += wait - 1
    async with home.open() as held:
        assert "so we wait until 2033-05-" in (await held.subscribe(publisher.url))["problem"]
        assert len(publisher.requests) == 2
        home.now += 1
        assert (await held.subscribe(publisher.url))["problem"] is None


async def test_a_retry_after_that_makes_no_sense_asks_for_nothing(home, publisher):
    async with home.open() as held:
        await held.subscribe(publisher.url)
        publisher.answers(status=503, headers={"Retry-After": "soon"})
        problem = (await held.subscribe(publisher.url))["problem"]
    assert problem == "the server answered 503 Service Unavailable"
    assert Folder(home.path).states() == [
        RefreshState(publisher.url, home.now, problem, 1, home.now)
    ]


async def test_no_list_blocks_loopback(home, listing):
    async with home.open() as held:
        await held.subscribe(listing("126.0.0.0-127.0.0.1", "127.0.9.9", "127.9.0.0/16", "::/120"))
        for address in ("127.0.0.1", "127.0.9.9", "127.9.1.1", "::1", "::ffff:127.0.0.1"):
            assert not home.blocks(held, address)
        assert home.blocks(held, "126.255.255.255") and home.blocks(held, "::2")


async def test_what_release_0_1_stored_opens_whole_but_for_loopback(home, publisher):
    packed = {4: bytes([127, 0, 0, 1] * 2 + [203, 0, 113, 0, 203, 0, 113, 255]), 6: b""}
    copy = {
        "ranges": {"packed": packed},
        "entries": 2,
        "skipped": 1,
        "fetched_at": 1e9,
        "conditions": {"If-None-Match": f'"{hash(publisher.text)}"'},
    }
    sums = {version: zlib.crc32(content) for version, content in packed.items()}
    stem = home.path / "subscriptions" / digest(publisher.url)
    stem.parent.mkdir()
    stem.with_suffix(".copy").write_bytes(msgpack.packb([sums, copy]))
    stem.with_suffix(".json").write_text(
        f'{{"location":"{publisher.url}","checked_at":1.1e9,"problem":"x","failures":3}}'
    )
    async with home.open() as held:
        [one] = held.all()
        keys = "entries", "skipped", "fetched_at", "checked_at", "problem", "stopped"
        assert [one[key] for key in keys] == [2, 1, 1e9, 1.1e9, "x", None]
        assert [home.blocks(held), home.blocks(held, "127.0.0.1")] == [True, False]
        await held.subscribe(publisher.url)  # it is read again, though it has not changed
        assert home.blocks(held, "198.51.100.7")
