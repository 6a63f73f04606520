"""The node keeps the evidence of its own bans, and counts the upload that was lost."""

from asyncio import sleep
from math import nan

import pytest
from hypothesis import given
from hypothesis import strategies as st

from overlay.store.backup import back_up, restore
from overlay.transport.rpc import Rpc
from protocols.limits import DAY, HOUR
from tests.overlay.simulation import peer, simulated
from tests.trustnode.node.drainers import HOST, MB, convict, conviction, dealing, pause, pause_host
from tests.trustnode.node.test_housekeeping import pass_days
from trustnode import InvalidInput
from trustnode.node.evidence import archive, tidying
from trustnode.node.evidence.uploads import MAX_HOURS, Uploads


async def states(node, address=HOST):
    return [one.state for one in await node.evidence(address)]


async def subjects(node, address):
    return [one.subject for one in await node.evidence(address)]


def saved(node):
    """Reads the store as the node's next run would, after a crash."""
    return archive.Archive(peer(node).store.notes, peer(node).host.time)


@simulated
async def test_the_same_evidence_counts_once_even_after_a_restart_or_a_restore(net):
    node = await net.add()
    evidence, heard = conviction(net.now()), []
    node.parts.evidence.watchers.append(heard.append)
    await node.record_evidence(evidence)
    await node.record_evidence(evidence)
    assert heard == [evidence]
    node.parts.evidence.uploads.add(100 * MB)
    await net.stop(node)
    file, restored = node.data_dir.with_name("backup"), node.data_dir.with_name("restored")
    back_up(node.data_dir, file)
    restore(file, restored)
    for directory in (node.data_dir, restored):
        node = await net.add(directory)
        await node.record_evidence(evidence)
        kept = node.parts.evidence
        assert kept.all() == [evidence]
        assert (kept.uploads.honest.total(), kept.uploads.lost.total()) == (10 * MB, 90 * MB)
        await net.stop(node)


@simulated
async def test_any_address_finds_the_evidence_of_its_host_and_of_its_range(net):
    node = await net.add()
    await convict(node, "ip:2a01:7:0:1::/64")
    await sleep(1)
    await node.record_evidence(pause(net.now(), "ip:2a01:7::/56"))
    both = ["ip:2a01:7::/56", "ip:2a01:7:0:1::/64"]
    assert await subjects(node, "[2a01:7:0:1::beef]:6881") == both
    assert await subjects(node, "2a01:7::/32") == both
    assert await subjects(node, "2a01:7:0:2::1") == both[:1]
    assert await subjects(node, "2a01:7:0:100::1") == await subjects(node, "a shop") == []


@simulated
async def test_an_address_in_a_blocked_range_has_the_evidence_of_the_convicted(net):
    node = await net.add()
    hosts = [f"ip:45.9.0.{n}" for n in (1, 2, 3)]
    for host in hosts:
        assert await subjects(node, "45.9.0.99") == []
        await convict(node, host)
        await sleep(1)
    assert await subjects(node, "45.9.0.99") == hosts[::-1]
    assert await subjects(node, hosts[0]) == hosts[:1]


@simulated
async def test_a_conviction_says_what_has_become_of_it(net):
    node = await net.add()
    await node.record_evidence(conviction(net.now(), "ip:45.9.0.1"))
    assert await states(node, "45.9.0.1") == ["lifted"]  # its rating was never made
    await convict(node, context="a guard's own")
    assert await states(node) == ["in_force"]
    node.allow("203.0.113.0/24")
    assert await states(node) == ["allowed"]
    node.unlist("203.0.113.0/24")
    await node.retract(HOST)
    assert await states(node) == ["retracted"]
    await sleep(60)
    await convict(node, context="a guard's own")
    assert await states(node) == ["in_force", "retracted"]
    await convict(node, "ip:45.9.0.2")
    net.elapsed += 32 * DAY
    assert await states(node, "45.9.0.2") == ["ended"]
    await convict(node, "ip:45.9.0.2")
    assert await states(node, "45.9.0.2") == ["in_force", "ended"]


@simulated
async def test_so_does_a_pause(net):
    node = await net.add()
    await pause_host(node)
    await node.record_evidence(pause(net.now(), "ip:45.9.0.0/24"))
    assert await states(node) == await states(node, "45.9.0.1") == ["in_force"]
    node.unlist(HOST)
    assert await states(node) == ["lifted"]
    node.allow("0.0.0.0/0")
    assert await states(node) == await states(node, "45.9.0.1") == ["allowed"]
    net.elapsed += 7 * HOUR
    assert await states(node) == await states(node, "45.9.0.1") == ["ended"]


@simulated
async def test_old_evidence_is_forgotten_unless_its_ban_is_in_force(net):
    _, node = await net.grow(2)
    await convict(node)
    await node.report(HOST, 0, context="bittorrent", cause="drain", lasting=True)
    await convict(node, "ip:45.9.0.1")
    await pause_host(node, "ip:45.9.0.2")
    await pass_days(net, 85)
    assert len(saved(node).all()) == 3
    await pass_days(net, 10)
    assert [one.subject for one in saved(node).all()] == [HOST]
    assert (await states(node), await states(node, "45.9.0.0/24")) == (["in_force"], [])


@simulated
async def test_a_flood_of_pauses_pushes_out_only_pauses_and_first_those_that_ended(net):
    node = await net.add()
    now = net.now()
    earlier = [conviction(now - 9), pause(now - 9, "ip:45.8.0.0/24"), pause(now - 9)]
    flood = [pause(now - n / 99, f"ip:45.9.0.{n}", until=now - 1) for n in range(50)]
    with pytest.MonkeyPatch.context() as patch:
        patch.setitem(archive.MOST, "pauses", 5)
        for evidence in earlier + flood:
            await node.record_evidence(evidence)
    for kept in (node.parts.evidence, saved(node)):
        assert len(kept.all()) == len(kept.near(["0.0.0.0/0"])) == 2 + 5
        assert all(evidence in kept.all() for evidence in earlier)


@simulated
async def test_on_a_full_disk_evidence_is_shown_and_is_saved_when_there_is_room(net):
    node = await net.add()
    database = peer(node).store.database
    database.rows(f"PRAGMA max_page_count = {database.rows('PRAGMA page_count')[0][0]}")
    for n in range(100):
        await node.record_evidence(pause(net.now(), f"ip:45.9.0.{n}"))
    assert await subjects(node, "45.9.0.99") == ["ip:45.9.0.99"]
    assert len(saved(node).all()) < 100
    database.rows("PRAGMA max_page_count = 1000000")
    await sleep(archive.SAVE_EVERY + 1)
    assert len(saved(node).all()) == 100
    assert saved(node).uploads.lost_total == 100 * 90 * MB


@simulated
async def test_peers_are_sent_the_conviction_and_none_of_its_evidence(net):
    sent, call = [], Rpc.call

    def overheard(rpc, contact, request, *more, **keywords):
        sent.append(repr(request))
        return call(rpc, contact, request, *more, **keywords)

    node, friend, _ = await net.grow(3)
    friend.pin(node.id)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Rpc, "call", overheard)
        await convict(node)
        await pause_host(node, "ip:198.51.100.9")
        await sleep(600)
    assert (await friend.blocked(HOST)).blocked and await friend.evidence(HOST) == []
    held = "\n".join(peer(friend).store.database.sql.iterdump())
    for text, spell in (("".join(sent), str), (held, lambda word: word.encode().hex().upper())):
        assert spell("203.0.113.7") in text
        for secret in ("my-film", "dt/torrent", "came back", "198.51.100.9"):
            assert secret not in text and spell(secret) not in text


@given(st.text(st.characters(exclude_categories=()), max_size=300), st.floats())
def test_any_text_becomes_one_short_printable_line_and_then_stays_as_it_is(text, progress):
    odd = dealing(99, torrent=text, program=text, progress=progress)
    tidy = tidying.tidy_evidence(conviction(99, reason=text * 2, dealings=[odd]))
    [one] = tidy.dealings
    assert (tidy.reason + one.torrent + one.program).isprintable()
    assert len(one.torrent) <= tidying.MAX_NAME and len(one.program) <= tidying.MAX_PROGRAM
    assert 0 <= one.progress <= 1
    assert tidying.tidy_evidence(tidy) == tidy


def test_names_in_any_script_are_kept_and_long_lists_are_cut():
    many = [dealing(99, torrent="七人の侍\u3000Café", sent=n) for n in range(99)]
    tidy = tidying.tidy_evidence(conviction(99, dealings=many, tests=list(range(99))))
    assert {one.torrent for one in tidy.dealings} == {"七人の侍 Café"}
    assert [one.sent for one in tidy.dealings][::-1] == tidy.tests == list(range(91, 99))


def test_evidence_needs_an_address_and_times():
    with pytest.raises(InvalidInput, match="'shop' is neither an IP address nor a range"):
        tidying.tidy_evidence(conviction(99, "shop"))
    with pytest.raises(InvalidInput, match="the time"):
        tidying.tidy_evidence(conviction(99, tests=[nan]))


def uploads_of(node, sent_by_hour):
    hours = iter(sent_by_hour)
    uploads = Uploads(peer(node).store.notes, lambda: next(hours) * HOUR)
    for sent in sent_by_hour.values():
        uploads.add(sent)
    return uploads


def lose(uploads, lost, *dealings):
    """Each dealing is its bytes, and the hours at which it began and ended."""
    made = [dealing(end * HOUR, sent=n, first_seen=start * HOUR) for n, start, end in dealings]
    uploads.lose(conviction(20 * HOUR, lost=lost, dealings=made))
    return dict(uploads.lost)


@simulated
async def test_lost_bytes_move_to_the_hours_in_which_they_were_sent(net):
    node = await net.add()
    busy = {10: 1000, 11: 1000, 12: 1000}
    assert lose(uploads_of(node, busy), 300, (300, 10.5, 12)) == {10: 100, 11: 200}
    assert lose(uploads_of(node, busy), 40, (300, 10, 10.5), (100, 12, 12.5)) == {10: 30, 12: 10}
    assert lose(uploads_of(node, {10: 1000, 13: 30}), 300, (300, 10, 14)) == {10: 270, 13: 30}
    assert lose(uploads_of(node, busy), 7) == lose(uploads_of(node, busy), 7, (0, 1, 2)) == {20: 7}


@simulated
async def test_evidence_may_come_before_its_upload_and_no_hour_goes_below_zero(net):
    uploads = Uploads(peer(await net.add()).store.notes, lambda: 10.5 * HOUR)
    uploads.add(100)
    lose(uploads, 300, (300, 10.1, 10.5))
    assert (uploads.honest, uploads.lost) == ({}, {10: 300})
    uploads.add(250)
    assert (uploads.honest, uploads.lost) == ({10: 50}, {10: 300})


@simulated
async def test_upload_is_counted_for_a_month_and_is_saved_only_now_and_then(net):
    node = await net.add()
    long = uploads_of(node, dict.fromkeys(range(999), 1))
    assert (min(long.sent), long.sent_total) == (999 - MAX_HOURS, 999)
    node.parts.evidence.uploads.add(5)
    assert saved(node).uploads.sent_total == 0
    await sleep(archive.SAVE_EVERY + 1)
    assert saved(node).uploads.sent_total == 5
