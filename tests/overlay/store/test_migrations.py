"""The rarer cases of old stores. tests/released has stores that the releases really wrote."""

import json
import sqlite3
from asyncio import sleep
from contextlib import closing
from pathlib import Path

import pytest

from overlay.store.database import Database
from overlay.store.datadir import save_identity
from overlay.store.migrations import migrate
from overlay.store.notes import Notes
from protocols.identity import Identity
from protocols.limits import DAY
from protocols.records.history import EMPTY
from protocols.records.keys import make_key
from protocols.records.page import VOUCHES, sign_page
from protocols.records.ratings import Rating
from protocols.records.statement import sign
from tests.overlay.simulation import key_for, peer, simulated
from trustnode import StoreError

X = "ip:203.0.113.7"
TYPED = "203.0.113.7:6881"
FORMAT_1 = (Path(__file__).parent / "format-1.sql").read_text()  # dumped once, never regenerated
BACK_TO_3 = """
DROP INDEX ratings_in_doubt;
ALTER TABLE ratings DROP second_date;
ALTER TABLE ratings DROP other_date;
PRAGMA user_version = 3;
"""


def run(path, script):
    with closing(sqlite3.connect(path)) as sql:
        sql.executescript(script)


def note(kind, name, value):
    return f"REPLACE INTO notes VALUES ('{kind}', '{name}', '{json.dumps(value)}');"


async def upgraded(net, node, script="", **settings):
    """Restarts the node as if its store had format 3, and this SQL had run on it."""
    await net.kill(node)
    run(node.data_dir / "store.db", BACK_TO_3 + script)
    return await net.restart(node, **settings)


def rate_as_typed(net, node, score=0.0):
    peer(node).store.journal.record(Rating(TYPED, "default", score, net.now()), net.now())


async def counted(node, subject=X):
    return (await node.trust(subject, model="beta")).evidence


@simulated
async def test_a_directory_of_format_1_opens_whole(net):
    directory = net.directory / "old"
    directory.mkdir()
    save_identity(directory, Identity(bytes([1]) * 32))
    run(directory / "store.db", FORMAT_1)
    node = await net.add(directory)
    assert (node.status()["statements"], node.status()["outbox"]) == (4, 1)
    assert peer(node).store.replicas.used == 4 * 370
    trust = await node.trust("bob", model="runtrust")
    assert (trust.raters, trust.explanation["terms"]["ratings"]) == (2, 3)
    assert len(node.pinned) == 1
    await net.grow(1)
    assert (await node.report("carol", 1.0)).sequence == 2


def test_a_migrated_store_has_the_schema_of_a_new_one(tmp_path):
    run(tmp_path / "old.db", FORMAT_1)
    schemas = []
    for name in ("old.db", "new.db"):
        with closing(Database(tmp_path / name)) as database:
            migrate(database)
            columns = "SELECT m.name, c.* FROM sqlite_master m, pragma_table_info(m.name) c"
            indexes = "SELECT sql FROM sqlite_master WHERE type = 'index'"
            schemas.append({*database.rows(columns), *database.rows(indexes)})
    assert schemas[0] == schemas[1]


def test_a_migration_that_fails_at_its_last_step_changes_nothing(tmp_path):
    path = tmp_path / "store.db"
    run(path, FORMAT_1 + "UPDATE own SET subject = '1.2.3.4' WHERE subject = 'bob';")
    run(path, note("card", "vouches", [[], {}, 0]) + "INSERT INTO notes VALUES ('heard', '', '{');")
    with closing(Database(path)) as database:
        before = list(database.sql.iterdump())
        with pytest.raises(StoreError, match="damaged"):
            migrate(database)
        assert database.row("PRAGMA user_version") == (1,)
        assert list(database.sql.iterdump()) == before


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("shop", ["shop"]),
        ("a shop # of mine", ["a shop # of mine"]),
        ("ip:2001:db8::/48", ["ip:2001:db8::/48"]),
        ("ip:192.0.2.1:6881", ["ip:192.0.2.1"]),
        ("192.0.2.1 # a drainer", ["ip:192.0.2.1"]),
        ("Org, Inc.:192.0.2.0-192.0.2.2", ["ip:192.0.2.0/31", "ip:192.0.2.2"]),
        ("192.000.002.000 - 192.000.002.255 , 000 , Org", ["ip:192.0.2.0/24"]),
        ("192.0.2.0 - 192.0.2.255 , 200 , let in", ["192.0.2.0 - 192.0.2.255 , 200 , let in"]),
        ("192.0.2.1,192.0.2.2", ["192.0.2.1,192.0.2.2"]),
        ("192.0.2.9:6881", []),
    ],
)
def test_a_list_entry_gets_the_name_that_was_meant(tmp_path, old, new):
    denied, allowed = ["deny", "", None], ["allow", "", None]
    notes = note("list", old, denied) + note("list", "ip:192.0.2.9", allowed)
    run(tmp_path / "store.db", FORMAT_1 + notes)
    with closing(Database(tmp_path / "store.db")) as database:
        migrate(database)
        entries = Notes(database).table("list", object).read()
    assert entries == dict.fromkeys(new, denied) | {"ip:192.0.2.9": allowed}


def test_of_two_old_spellings_in_the_lists_the_first_stays_in_force(tmp_path):
    denied, allowed = ["deny", "", None], ["allow", "", None]
    notes = note("list", "192.0.2.1 # a drainer", denied) + note("list", "192.0.2.1:80", allowed)
    run(tmp_path / "store.db", FORMAT_1 + notes)
    with closing(Database(tmp_path / "store.db")) as database:
        migrate(database)
        assert Notes(database).table("list", object).read() == {"ip:192.0.2.1": denied}


@pytest.mark.parametrize("spellings", [[TYPED], [TYPED, X]])
@simulated
async def test_private_ratings_stay_private_under_the_new_name(net, spellings):
    reader, node = await net.grow(2)
    for subject in spellings:
        rating = Rating(subject, "default", 1.0, net.now())
        peer(node).store.journal.record(rating, net.now(), private=True)
    node = await upgraded(net, node)
    await sleep(10)
    assert [rating["subject"] for rating in await node.ratings()] == [X] * len(spellings)
    assert await counted(reader) == 0


@simulated
async def test_nothing_that_format_2_has_runs_out(net):
    node = await net.add()
    await node.report("ip:45.9.0.1", 0.0, cause="drain")
    await node.report("bob", 1.0)
    back_to_2 = "DROP INDEX own_recent; DROP INDEX own_renewed; ALTER TABLE own DROP keep;"
    node = await upgraded(net, node, back_to_2 + "PRAGMA user_version = 2;")
    for _ in range(3):
        net.elapsed += 100 * DAY
        await sleep(120)
    assert [rating["subject"] for rating in await node.ratings()] == ["ip:45.9.0.1", "bob"]


@pytest.mark.parametrize("recovered", [False, True])
@simulated
async def test_long_histories_of_two_spellings_merge_and_the_managers_take_that(net, recovered):
    reader, _, node = await net.grow(3)
    for number in range(30):
        await node.report(X, 1.0)
        rate_as_typed(net, node, number % 2)
        await sleep(1)
        net.elapsed += 3600
    only_in_origin = f"""
        UPDATE own SET origin = history WHERE subject = '{TYPED}';
        DELETE FROM ratings WHERE subject = '{TYPED}';"""
    node = await upgraded(net, node, only_in_origin * recovered)
    await sleep(10)
    assert await counted(reader) == len(await node.ratings()) == 60
    assert peer(node).store.journal.get(("default", X)).history.good == 45


@simulated
async def test_an_old_spelling_that_the_network_still_holds_is_not_taken_back(net):
    reader, _, node = await net.grow(3)
    rate_as_typed(net, node)
    node = await upgraded(net, node)
    old = sign(peer(node).identity, "main", TYPED, "default", EMPTY.extend(0, net.now()), net.now())
    assert await peer(reader).dht.store(key_for(node.id, "rater"), [old])
    await net.stop(node)
    node = await net.restart(node)
    await sleep(10)
    assert [rating["subject"] for rating in await node.ratings()] == [X]
    assert await counted(reader) == 1


@simulated
async def test_a_manager_drops_only_the_statements_in_old_spellings(net):
    node, client, rater = await net.add(), await net.add(client=True), net.identity()
    await sleep(1)
    statements = [net.statement(subject, rater=rater) for subject in (X, TYPED)]
    assert await peer(client).dht.store(key_for(rater.name, "rater"), statements)
    for statement in statements:
        assert await peer(client).dht.store(key_for(statement.subject), [statement])
    node = await upgraded(net, node)
    assert (net.copies(X), net.copies(TYPED), net.copies(rater.name, "rater")) == (1, 0, 1)
    assert node.status()["statements"] == 2


@simulated
async def test_a_revoked_key_publishes_no_rating_anew(net):
    reader, node = await net.grow(2)
    await node.report(X, 0.0)
    rate_as_typed(net, node)
    await node.revoke()
    await sleep(5)
    node = await upgraded(net, node)
    await sleep(10)
    assert (await counted(reader), len(await node.ratings())) == (0, 2)


@simulated
async def test_a_rating_that_was_set_aside_is_published(net):
    reader, node = await net.grow(2)
    await node.report(X, 1.0)
    aside = f"""
        INSERT INTO ratings (id, context, subject, score, at, place, recorded)
        VALUES (2, 'default', '{X}', 0, {net.now() - 900 * DAY}, 0, 0);
        UPDATE own SET origin = history, since = 2;"""
    node = await upgraded(net, node, aside + note("aside", 2, True))
    await sleep(10)
    assert await counted(reader) == len(await node.ratings()) == 2


@simulated
async def test_a_misdated_rating_still_gets_its_second_date(net):
    await net.grow(2)
    node, date = await net.add(skew=-2 * DAY), net.now()
    await node.report(X, 0.0)
    node = await upgraded(net, node, note("second_date", 1, date))
    await sleep(10)
    assert [rating["at"] for rating in await node.ratings()] == [date]


@pytest.mark.parametrize("had_one_page", [True, False])
@simulated
async def test_vouches_that_one_page_had_no_room_for_are_published(net, had_one_page):
    """Where there were more pages, another copy of the store has taken the others back."""
    reader, _ = await net.grow(2)
    hub = await net.add(client=True)
    raters = [f"{n:040x}" for n in range(1, 46)]
    page = sign_page(peer(hub).identity, "main", VOUCHES[0], net.now(), vouches=raters[-40:])
    await peer(hub).dht.store(make_key("main", "front", hub.id), [page])
    notes = note("card", "vouches", [raters, {}, page.signed_at - 1])
    notes += "" if had_one_page else note("heard", raters[0], [{}, [], []])
    hub = await upgraded(net, hub, notes, client=True)
    await sleep(5)
    reader.pin(hub.id)
    await sleep(5)
    friends = {one["rater"] for one in await reader.friends()}
    assert friends == {hub.id, *(raters if had_one_page else raters[-40:])}
