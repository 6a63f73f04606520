"""No acknowledged rating is lost, and all replicas converge."""

import shutil
from asyncio import create_task, gather, sleep

import pytest

from overlay.limits import LOST_FOR, MIN_PATIENCE, READ_TIMEOUT
from protocols.limits import DAY, STATEMENT_LIFETIME
from tests.overlay.simulation import key_for, peer, simulated
from trustnode import StoreError

SUBJECTS = [f"seller-{n}" for n in range(12)]


async def rate_all(raters, subjects=SUBJECTS):
    receipts = await gather(*(r.report(subject, 1.0) for r in raters for subject in subjects))
    assert all(receipt.reason is None for receipt in receipts)


async def ratings_of(reader, subject):
    trust = await reader.trust(subject, model="runtrust")
    assert trust.complete
    return trust.explanation["terms"]["ratings"]


async def assert_whole(net, raters, subjects=SUBJECTS):
    assert [net.copies(subject) for subject in subjects] == [raters] * len(subjects)
    reader = await net.add(client=True)
    ranked = await reader.rank(subjects, model="runtrust")
    assert {(trust.raters, trust.complete) for trust in ranked} == {(raters, True)}


@simulated
async def test_a_node_that_joins_is_handed_its_keys_within_seconds(net):
    await rate_all((await net.grow(10))[:3])
    await sleep(10)
    await net.grow(10)
    await sleep(2)
    await assert_whole(net, 3)


@simulated
async def test_a_report_does_not_wait_until_a_dead_manager_is_overdue(net):
    net.delay = (0.001, 0.002)
    await net.grow(8)
    rater = await net.add(client=True)
    await sleep(30)
    await net.kill(*net.managers("bob")[:3])
    started = net.loop.time()
    assert (await rater.report("bob", 1.0)).replicas == 5
    assert net.loop.time() - started < MIN_PATIENCE / 2  # in virtual time


@simulated
async def test_a_report_reaches_managers_that_the_rater_has_not_heard_of(net):
    await net.grow(9)
    rater = await net.add(client=True)
    await sleep(30)
    before = peer(rater).stats.lookups
    await rater.report("bob", 1.0)
    assert peer(rater).stats.lookups == before  # its table was right, so one round trip was enough
    await net.grow(16)
    await rate_all([rater])
    await sleep(0.5)  # too soon for replication to have helped
    for subject in SUBJECTS:
        held = [
            peer(n).store.replicas.get(key_for(subject).id, rater.id) for n in net.managers(subject)
        ]
        assert held.count(None) <= 3
    await sleep(10)
    assert [net.copies(subject) for subject in SUBJECTS] == [1] * len(SUBJECTS)


@simulated
async def test_a_silent_death_is_repaired_within_a_minute(net):
    await rate_all((await net.grow(16))[:3])
    await sleep(10)
    await net.kill(*net.managers(SUBJECTS[0])[:3])
    await sleep(45)
    await assert_whole(net, 3)


@simulated
async def test_a_hiccup_moves_no_data(net):
    nodes = await net.grow(14)
    await rate_all(nodes[:3])
    await sleep(30)
    held = sum(node.status()["statements"] for node in nodes)
    net.partition(nodes[4:5])
    await nodes[0].rank(SUBJECTS, model="runtrust")
    await sleep(5)
    assert nodes[0].status()["peers"] == 12
    net.heal()
    await sleep(30)
    assert sum(node.status()["statements"] for node in nodes) == held


@simulated
async def test_a_stall_of_our_own_process_blames_nobody(net):
    nodes = await net.grow(4)
    net.loss = 1.0
    reporting = create_task(nodes[0].report("bob", 1.0))
    await sleep(0.01)
    net.loop.now += 10
    net.loss = 0.0
    assert (await reporting).reason is None
    assert peer(nodes[0]).stats.timeouts == 0


@simulated
async def test_nor_do_stalls_that_end_before_a_repeat_is_due(net):
    net.delay = (0.3, 0.3)  # so that it waits a second between tries
    nodes = await net.grow(4)
    net.loss = 1.0  # as from a socket that nobody reads
    reading = create_task(nodes[0].trust("bob"))
    for _ in range(5):
        await sleep(0.01)
        net.loop.now += 0.9
    net.loss = 0.0
    assert (await reading).complete
    assert peer(nodes[0]).stats.timeouts == 0


@pytest.mark.parametrize("after", [0.01, 0.1, 0.2])  # in the lookup, the listing and the fetching
@simulated
async def test_a_read_outlasts_a_stall_of_our_own_process(net, after):
    net.delay = (0.04, 0.04)
    nodes = await net.grow(4)
    assert await peer(nodes[0]).dht.store(key_for("bob"), [net.statement("bob") for _ in range(99)])
    reader = await net.add(client=True)
    reading = create_task(reader.trust("bob", model="mean"))
    await sleep(after)
    assert not reading.done()
    net.loop.now += READ_TIMEOUT + 1
    trust = await reading
    assert (trust.raters, trust.complete) == (99, True)


@simulated
async def test_a_goodbye_is_repaired_at_once(net):
    await rate_all((await net.grow(16))[:3])
    await sleep(10)
    await net.stop(net.managers(SUBJECTS[0])[0])
    await sleep(2)
    await assert_whole(net, 3)


@simulated
async def test_replicas_that_agree_exchange_digests_only(net):
    nodes = await net.grow(10)
    await rate_all(nodes[:3])
    await sleep(30)
    await net.kill(nodes[5])
    fetched = sum(peer(node).stats.statements_fetched for node in net.nodes)
    back = await net.restart(nodes[5], listen=nodes[5].address)
    await sleep(30)
    assert sum(peer(node).stats.statements_fetched for node in net.nodes) == fetched
    assert back.status()["statements"] > 0


@pytest.mark.slow
@simulated
async def test_every_node_is_replaced_a_quarter_at_a_time(net):
    old = await net.grow(20)
    raters = [node.id for node in old[:4]]
    await rate_all(old[:4])
    await sleep(2)
    for quarter in range(4):
        await net.kill(*old[quarter * 5 : quarter * 5 + 5])
        await net.grow(5)
        await sleep(30)
    assert not set(old) & set(net.nodes)
    net.elapsed += LOST_FOR  # until then, so many deaths could be a partition
    await sleep(60)
    await assert_whole(net, 4)
    assert [net.copies(rater, "rater") for rater in raters] == [len(SUBJECTS)] * 4


@pytest.mark.slow
@simulated
async def test_half_the_nodes_die_at_once(net):
    nodes = await net.grow(32)
    await rate_all(nodes[:3])
    await sleep(1)
    await net.kill(*nodes[::2])
    assert [(await nodes[5].trust(name)).raters for name in SUBJECTS] == [3] * len(SUBJECTS)
    await rate_all([nodes[7]])
    await sleep(60)
    assert not (await nodes[5].trust("bob")).complete  # a partition would look the same
    net.elapsed += LOST_FOR
    await assert_whole(net, 4)


@pytest.mark.parametrize(
    ("small", "minutes"),
    [(10, 0.2), *(pytest.param(n, 5, marks=pytest.mark.slow) for n in (10, 3))],
)
@simulated
async def test_a_partition_takes_writes_on_both_sides_and_heals(net, small, minutes):
    nodes = await net.grow(20)
    await rate_all([nodes[1]])
    net.partition(nodes[-small:])
    await rate_all([nodes[2], nodes[-1]])
    await sleep(minutes * 60)
    await rate_all([nodes[1], nodes[-2]])
    net.heal()
    await sleep(60)
    await assert_whole(net, 4)
    assert await ratings_of(nodes[-3], SUBJECTS[0]) == 5


@simulated
async def test_a_fifth_of_packets_are_lost_and_others_repeated(net):
    net.loss, net.duplication, net.delay = 0.2, 0.1, (0.01, 0.1)
    nodes = await net.grow(20)
    await sleep(10)
    for _ in range(2):
        await rate_all(nodes[:3])
    assert [await ratings_of(nodes[9], subject) for subject in SUBJECTS] == [6] * len(SUBJECTS)
    await sleep(60)
    await assert_whole(net, 3)


@simulated
async def test_a_node_returns_at_a_new_address_with_no_bootstrap(net):
    nodes = await net.grow(12)
    mover = net.managers(SUBJECTS[0])[0]
    await net.kill(mover)
    await rate_all(net.nodes[:2])
    back = await net.restart(mover, bootstrap=[])
    assert (back.id, back.status()["peers"]) == (mover.id, len(nodes) - 1)
    await sleep(10)
    assert {peer(n).table.live[int(back.id, 16)].address for n in net.nodes[:-1]} == {
        peer(back).address
    }
    await assert_whole(net, 2)


@simulated
async def test_the_bootstrap_node_starts_last_under_a_name(net):
    early = await net.grow(6, bootstrap=["seed.example:7468"])
    receipt = await early[0].report("bob", 1.0)
    assert receipt.replicas == 0
    assert "does not resolve" in receipt.reason
    assert not (await early[1].trust("bob")).complete
    await sleep(60)
    net.names["seed.example"] = "46.1.1.1"
    await net.add(listen="46.1.1.1:7468", bootstrap=[])
    await sleep(30)
    assert {node.status()["peers"] for node in net.nodes} == {6}
    assert early[0].status()["outbox"] == 0
    await assert_whole(net, 1, ["bob"])


@simulated
async def test_an_undelivered_rating_is_delivered_after_a_restart(net):
    nodes = await net.grow(10)
    net.partition([nodes[3]])
    assert [(await nodes[3].report("bob", 0.0)).replicas for _ in range(3)] == [0, 0, 0]
    alone = await nodes[3].trust("bob")
    assert (alone.raters, alone.complete) == (1, False)
    await net.kill(nodes[3])
    net.heal()
    await net.restart(nodes[3])
    await sleep(5)
    assert await ratings_of(nodes[0], "bob") == 3


@simulated
async def test_a_full_disk_refuses_clearly_and_catches_up_later(net):
    await net.grow(10)
    full = net.managers("bob")[0]
    database = peer(full).store.database
    database.rows(f"PRAGMA max_page_count = {database.rows('PRAGMA page_count')[0][0]}")
    others = [node for node in net.nodes if node is not full]
    await rate_all(others, [*SUBJECTS, "bob"])
    with pytest.raises(StoreError, match="is full"):
        for n in range(200):
            await full.report("x" * 200 + str(n), 1.0)
    assert peer(full).stats.drops["store_failed"] > 0
    assert await ratings_of(full, "bob") == 9
    assert "is full" in full.status()["problem"] and not full.status()["ready"]
    database.rows("PRAGMA max_page_count = 1000000")
    assert (full.status()["problem"], full.status()["ready"]) == (None, True)
    await sleep(60)
    await assert_whole(net, 9, [*SUBJECTS, "bob"])


@pytest.mark.parametrize("skew", [3600.0, 400 * DAY, -2 * DAY, -400 * DAY])
@simulated
async def test_a_wrong_clock_is_named_and_its_ratings_arrive_once_it_is_right(net, skew):
    nodes = await net.grow(10)
    rater = await net.add(skew=skew)
    subject = next(name for name in SUBJECTS if rater in net.managers(name))
    receipt = await rater.report(subject, 1.0)
    assert receipt.replicas < 5
    assert "clock" in receipt.reason
    assert "clock" in rater.status()["problem"]
    assert not (await rater.trust(subject)).complete
    await sleep(30)
    peer(rater).host.skew = 0.0
    assert rater.status()["problem"] is None
    await sleep(120)
    assert rater.status()["outbox"] == 0
    assert (await rater.report(subject, 1.0)).reason is None
    await sleep(30)
    assert await ratings_of(nodes[0], subject) == 2
    assert net.copies(subject) == 1


@simulated
async def test_a_clock_that_steps_back_loses_nothing(net):
    nodes = await net.grow(10)
    await nodes[0].report("bob", 1.0)
    peer(nodes[0]).host.skew = -3600.0
    receipt = await nodes[0].report("bob", 0.0)
    assert (receipt.sequence, receipt.reason) == (2, None)
    assert await ratings_of(nodes[1], "bob") == 2


@pytest.mark.parametrize(("since", "offline"), [(1, 0), (2, 0), (30, 0), (1, 4), (30, 40)])
@simulated
async def test_a_rater_restores_an_old_backup(net, since, offline):
    nodes = await net.grow(10)
    rater, backup = nodes[4], net.directory / "backup"
    for _ in range(20):
        await rater.report("bob", 1.0)
    await net.stop(rater)
    shutil.copytree(rater.data_dir, backup)
    rater = await net.restart(rater)
    for _ in range(since):
        await rater.report("bob", 1.0)
    await net.stop(rater)
    rater = await net.add(backup)
    net.partition([rater])
    for _ in range(offline):
        await rater.report("bob", 1.0)
    net.heal()
    await sleep(30)
    receipt = await rater.report("bob", 0.0)
    assert (receipt.sequence, receipt.reason) == (21 + since + offline, None)
    assert await ratings_of(nodes[0], "bob") == receipt.sequence
    await sleep(20)
    assert net.copies("bob") == net.copies(rater.id, "rater") == 1


@simulated
async def test_a_rater_that_lost_its_store_resumes_from_the_managers(net):
    nodes = await net.grow(10)
    for score in (1.0, 1.0, 0.0):
        await nodes[4].report("bob", score)
    await net.stop(nodes[4])
    for path in nodes[4].data_dir.glob("store.db*"):
        path.unlink()
    receipt = await (await net.restart(nodes[4])).report("bob", 1.0)
    assert (receipt.sequence, receipt.reason) == (4, None)
    chain = (await nodes[0].trust("bob", model="runtrust", upsilon=9)).explanation["chain"]
    assert [run["length"] for run in chain] == [2, 1, 1]


@simulated
async def test_statements_expire_unless_their_rater_lives_to_renew_them(net):
    nodes = await net.grow(4)
    await rate_all(nodes[2:], ["bob"])
    await net.stop(nodes[3])
    assert await ratings_of(nodes[0], "bob") == 2
    for _ in range(2):
        net.elapsed += STATEMENT_LIFETIME * 0.6
        await sleep(3700)
    assert await ratings_of(nodes[0], "bob") == 1
    assert peer(nodes[0]).store.replicas.get(key_for("bob").id, nodes[3].id) is None
    assert nodes[0].status()["statements"] == 3  # under the subject, in the index, and a page
