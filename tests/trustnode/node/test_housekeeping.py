"""What a program rates runs out, and what a person gave stays."""

from asyncio import sleep

import pytest

from overlay.store import pruning
from protocols.limits import DAY, HOUR
from tests.bench.year import live
from tests.overlay.simulation import peer, simulated
from trustnode.node.trust import profile


async def pass_days(net, days, step=25):
    """In steps that let a node renew in time."""
    for start in range(0, days, step):
        net.elapsed += min(step, days - start) * DAY
        await sleep(HOUR + 60)


async def rated(node):
    return {rating["subject"] for rating in await node.ratings()}


async def raters(node, subject):
    return (await node.trust(subject, model="mean")).raters


@simulated
async def test_detected_addresses_run_out_and_all_that_a_user_gave_is_renewed(net):
    reader, node = await net.grow(2)
    kept = {
        "seller-17": {"cause": "corrupt"},
        "ip:45.9.0.1": {"cause": "manual"},
        "ip:45.9.0.2": {"cause": "drain", "lasting": True},
        "ip:45.9.0.3": {"cause": "drain", "keep": True},
        "ip:45.9.0.4": {},
    }
    for subject, how in kept.items():
        await node.report(subject, 0.0, **how)
        await node.report(subject, 0.0, cause="drain")  # which takes nothing from the first
    await node.report("ip:45.9.0.5", 0.0, cause="drain")
    imported = {"subject": "ip:45.9.0.5", "score": 0.0, "at": 1e9, "cause": "drain"}
    await node.import_ratings([imported, imported | {"subject": "ip:45.9.0.6"}])
    await node.report("ip:45.8.0.1", 0.0, cause="drain")
    await node.report("ip:45.8.0.2", 1.0, private=True)
    await node.report("ip:45.8.0.3", 0.0, cause="corrupt")
    await node.retract("ip:45.8.0.3")
    await node.report("last", 1.0)
    kept = {*kept, "ip:45.9.0.5", "ip:45.9.0.6", "last"}

    await pass_days(net, 85)
    assert await rated(node) == kept | {"ip:45.8.0.1", "ip:45.8.0.2"}
    assert await raters(reader, "ip:45.8.0.1") == await raters(node, "ip:45.8.0.2") == 1
    await pass_days(net, 15)
    assert await rated(node) == kept == {name for _, name in peer(node).store.ratings.topics()}
    assert [await raters(reader, subject) for subject in kept] == [1] * len(kept)
    assert await raters(reader, "ip:45.8.0.1") == await raters(node, "ip:45.8.0.2") == 0
    again = await node.report("ip:45.8.0.1", 0.0, cause="drain")
    assert (again.sequence, again.reason) == (1, None)
    assert (await node.blocked("45.8.0.1")).blocked


@simulated
async def test_of_addresses_with_no_sign_of_who_rated_them_the_latest_stay(net, monkeypatch):
    monkeypatch.setattr(pruning, "MAX_OWN", 3)
    _, node = await net.grow(2)
    hosts = [f"ip:45.9.0.{n}" for n in range(1, 7)]
    for host in hosts:
        await node.report(host, 1.0)
    await pass_days(net, 100)
    assert await rated(node) == set(hosts[-3:])


@pytest.mark.parametrize("private", [pytest.param(False, marks=pytest.mark.slow), True])
@simulated
async def test_an_address_that_is_rated_all_year_keeps_its_history_in_few_rows(net, private):
    _, node = await net.grow(2)
    score, how = (1.0, {"private": True}) if private else (0.0, {"cause": "drain"})
    for number in range(1, 9):
        receipt = await node.report("ip:45.9.0.1", score, **how)
        assert (receipt.sequence, receipt.replicas) == (number, 0 if private else 2)
        await pass_days(net, 40, step=40)
    assert len(await node.ratings()) == 2
    past = peer(node).store.journal.past(("default", "ip:45.9.0.1"))
    whole = past.origin.extend_all(entry.rating for entry in past.log)
    assert whole == peer(node).store.journal.get(("default", "ip:45.9.0.1")).history


@simulated
async def test_old_encounters_and_expired_entries_go(net, monkeypatch):
    monkeypatch.setattr(profile, "MAX_OWN", 1)
    _, node = await net.grow(2)
    for subject in ("rated", "stranger", "regular", "latest"):
        node.record_encounter(subject, "cafe", 60.0)
        await sleep(1)
    await node.report("rated", 1.0, context="food")
    node.deny("45.9.0.1", expires=net.now() + DAY)
    node.deny("45.9.0.2", expires=net.now() + 200 * DAY)
    node.allow("45.9.0.3")
    await pass_days(net, 50)
    for subject in ("regular", "latest"):
        node.record_encounter(subject, "cafe", 60.0)
    await pass_days(net, 50)
    assert peer(node).store.notes.table("list", object).read().keys() == {
        "ip:45.9.0.2",
        "ip:45.9.0.3",
    }
    assert peer(node).store.notes.table("encounter", object).read().keys() == {
        "rated",
        "regular",
        "latest",
    }
    assert node.parts.profile.presence.encounters.keys() == {"rated", "regular", "latest"}


@pytest.mark.parametrize("peers", [0, 3])
@simulated
async def test_a_clock_that_is_ahead_for_hours_deletes_nothing(net, peers):
    node, *_ = await net.grow(1 + peers)
    await node.report("ip:45.9.0.1", 0.0, cause="drain")
    await node.report("last", 1.0)
    node.deny("45.9.0.2", expires=net.now() + 10 * DAY)
    await sleep(120)
    peer(node).host.skew = 400 * DAY
    await sleep(2 * HOUR)
    peer(node).host.skew = 0.0
    await sleep(120)
    assert (await node.blocked("45.9.0.1")).blocked
    assert (await node.blocked("45.9.0.2")).blocked


@simulated
async def test_a_node_with_no_peers_prunes_too(net):
    node = await net.add()
    await node.report("ip:45.9.0.1", 0.0, cause="drain")
    await node.report("last", 1.0)
    await pass_days(net, 125)
    assert await rated(node) == {"last"}
    assert node.status()["outbox"] == 1


@pytest.mark.slow
@simulated
async def test_disk_opinions_and_renewals_level_off(net, monkeypatch):
    monkeypatch.setattr(pruning, "MAX_OWN", 50)
    manager, node = await net.add(), await net.add(client=True)
    days = [day async for day in live(net, manager, node, days=120, a_day=50)]
    assert 90 * 50 <= days[-1].subjects <= 92 * 50
    assert days[-1].store < 1.1 * days[100].store
    assert days[-1].managers_store < 1.15 * days[100].managers_store
    assert days[-1].renewals == 0
    assert len(peer(node).store.opinions.accusations) <= 32 * 5
