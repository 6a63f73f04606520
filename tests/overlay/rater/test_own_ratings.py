"""Restored stores, second machines and old rows: no rating is lost, doubled or made younger."""

import shutil
import tempfile
from asyncio import sleep

import pytest

from protocols.limits import DAY
from tests.overlay.simulation import SimulatedHost, simulated
from trustnode import Ledger

X = "ip:203.0.113.7"


async def stop_and_copy(net, node):
    await net.stop(node)
    copy = tempfile.mkdtemp(dir=net.directory)
    return shutil.copytree(node.data_dir, copy, dirs_exist_ok=True)


async def rate(node, count):
    for _ in range(count):
        await node.report(X, 1)
        await sleep(10)


async def counted(node, subject=X, **how):
    return (await node.trust(subject, model="beta", **how)).evidence


@pytest.mark.parametrize("copied_while_unsent", [False, True])
@pytest.mark.parametrize(("unsent", "elsewhere"), [(1, 1), (3, 60), (30, 2)])
@simulated
async def test_one_key_on_two_machines(net, unsent, elsewhere, copied_while_unsent):
    reader = (await net.grow(3))[0]
    desktop = await net.add(client=True)
    await rate(desktop, 20)
    if copied_while_unsent:
        net.partition([desktop])
        await rate(desktop, unsent)
    copy = await stop_and_copy(net, desktop)
    if not copied_while_unsent:
        laptop = await net.add(copy, client=True)
        net.partition([laptop])
        await rate(laptop, unsent)
        await net.stop(laptop)
    net.heal()
    desktop = await net.restart(desktop, client=True)
    await rate(desktop, elsewhere)
    await net.stop(desktop)
    await net.add(copy, client=True)
    await sleep(20)
    assert await counted(reader) == 20 + unsent + elsewhere


@pytest.mark.parametrize("client", [False, True])
@simulated
async def test_ratings_newer_than_a_backup_are_taken_back_and_kept_alive(net, client):
    reader = (await net.grow(2))[0]
    rater = await net.add(client=client)
    await rater.report("old", 1, context="films")
    backup = await stop_and_copy(net, rater)
    rater = await net.restart(rater, client=client)
    contexts = ["default", "bittorrent", "films", *["never seen before"] * (not client)]
    for context in contexts:
        await rater.report(X, 0, context=context)
    await sleep(3)
    await net.stop(rater)
    rater = await net.add(backup, client=client)
    await sleep(20)
    assert [ruling.subject for ruling in await rater.blocklist()] == [X]
    for _ in range(2):
        net.elapsed += 50 * DAY
        await sleep(100)
    assert [await counted(reader, context=context) for context in contexts] == [1] * len(contexts)


@simulated
async def test_a_file_imported_again_after_the_store_was_lost_counts_once(net):
    reader, _, rater = await net.grow(3)
    rows = [{"subject": X, "score": n % 2, "at": 1.6e9 + n * DAY} for n in range(40)]
    await rater.import_ratings(rows)
    await sleep(5)
    await net.stop(rater)
    for path in rater.data_dir.glob("store.db*"):
        path.unlink()
    rater = await net.restart(rater)
    await sleep(10)
    more = {"subject": X, "score": 0, "at": 1.7e9}
    assert (await rater.import_ratings([*rows, more]))["imported"] == 1
    await sleep(5)
    assert await counted(reader) == 41


@pytest.mark.parametrize("imported", [False, True])
@simulated
async def test_old_rows_after_a_live_rating_keep_their_dates(net, imported):
    rater, friend, _ = await net.grow(3)
    friend.pin(rater.id)
    ledger, now = Ledger(), net.now()
    ledger.pin(friend.id, rater.id)
    await rater.report(X, 1, at=now)
    for day in range(3):
        row = {"subject": X, "score": 0, "at": 1.55e9 + day * DAY}
        await (rater.import_ratings([row]) if imported else rater.report(**row))
        ledger.report(rater.id, **row)
    ledger.report(rater.id, X, 1, at=now)
    await sleep(5)
    assert not (await friend.blocked(X)).blocked
    assert await counted(friend) == 4
    assert (await friend.trust(X, at=now)).value == ledger.trust(friend.id, X, at=now).value


@pytest.mark.parametrize("offline", [False, True])
@simulated
async def test_new_rows_dated_within_another_machines_ratings_all_count(net, offline):
    reader = await net.add()
    desktop = await net.add(client=True)
    copy, began = await stop_and_copy(net, desktop), net.now()
    desktop = await net.restart(desktop, client=True)
    await rate(desktop, 60)
    await net.stop(desktop)
    net.partition([reader] * offline)
    laptop = await net.add(copy, client=True)
    await sleep(10)
    await laptop.import_ratings(
        [{"subject": X, "score": 1, "at": began + 25 * n} for n in range(1, 9)]
    )
    net.heal()
    await sleep(60)
    assert await counted(reader) == 68


@simulated
async def test_a_first_node_that_is_slow_to_start_does_not_take_itself_for_alone(net, monkeypatch):
    first, *_ = await net.grow(4)
    await first.report("inn", 1)
    net.partition([first])
    await first.report("shop", 1)
    await net.kill(first)
    net.loss = 1.0
    offload = SimulatedHost.offload

    async def slowly(host, work):
        await sleep(3)
        return await offload(host, work)

    monkeypatch.setattr(SimulatedHost, "offload", slowly)
    first = await net.restart(first, bootstrap=[])
    assert first.status()["outbox"] == 1
