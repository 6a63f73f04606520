"""Lists that are emptied, gone or busy, and copies that an earlier release stored."""

import os
import zlib
from email.utils import formatdate

import msgpack
import pytest

from protocols.limits import DAY
from trustnode.subscribing.folder import Folder, Record
from trustnode.subscribing.mirror import Mirror
from trustnode.subscribing.refreshing import Refresher
from trustnode.subscribing.schedule import is_due
from trustnode.subscribing.sources import digest
from trustnode.subscribing.subscriptions import open_subscriptions


class Home:
    """A data directory, and the clock of its node."""

    def __init__(self, path):
        self.path = path
        self.now = 2_000_000_000.0

    def open(self):
        return open_subscriptions(self.path, "office.local", lambda: self.now, refreshed=False)

    def blocks(self, held, address="203.0.113.9"):
        """A watcher in another process must agree with the node."""
        mirrored = Mirror(self.path, "office.local").of(held.all())
        [answer] = {bool(one.rule(f"ip:{address}")) for one in (held.subscribed, mirrored)}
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


async def test_a_file_that_is_being_rewritten_is_not_taken_for_emptied(home, listing):
    path = listing("192.0.2.1", "192.0.2.2", "192.0.2.3")
    refresher = Refresher(Folder(home.path), lambda: home.now)
    async with home.open() as held:
        await held.subscribe(path)
    whole = Folder(home.path).copy(str(path))
    for lines in ([], ["192.0.2.1"]):
        os.utime(listing(*lines), (home.now, home.now))
        home.now += 20
        assert await refresher.newer(str(path), whole, asked=False) is None
        assert (await refresher.newer(str(path), whole, asked=True)).entries == len(lines)
        home.now += 20
        assert (await refresher.newer(str(path), whole, asked=False)).entries == len(lines)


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
    [record] = Folder(home.path).records()
    assert [is_due(record, home.now + wait + more) for more in (-1, 0)] == [False, True]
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
    assert Folder(home.path).records() == [Record(publisher.url, home.now, problem, 1, home.now)]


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
