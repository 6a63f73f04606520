"""The data directory: private, exclusive, and never overwritten when it cannot be read."""

import asyncio
import sqlite3
from contextlib import closing

import pytest

from overlay.store.database import Database
from tests.overlay.simulation import peer, simulated
from trustnode import InvalidInput, StoreError


async def used_directory(net):
    nodes = await net.grow(2)
    for n in range(60):
        await nodes[0].report(f"seller-{n}", 1.0)
    await net.stop(nodes[0])
    return nodes[0].data_dir


def contents(directory):
    return {name: (directory / name).read_bytes() for name in ("store.db", "identity.pem")}


def execute(path, statement):
    with closing(sqlite3.connect(path)) as sql:
        sql.execute(statement)


def overwrite(path, at, data):
    with path.open("r+b") as file:
        file.seek(at)
        file.write(data)


@simulated
async def test_files_are_private_and_a_second_node_is_refused(net):
    node = await net.add(net.directory / "made" / "here")
    await node.report("bob", 1.0)
    paths = [node.data_dir, *node.data_dir.iterdir()]
    assert {path.stat().st_mode & 0o077 for path in paths} == {0}
    with pytest.raises(StoreError, match="in use by another node"):
        await net.restart(node)
    await net.stop(node)
    assert (await net.restart(node)).id == node.id


@pytest.mark.parametrize(
    ("harm", "advice"),
    [
        (lambda d: overwrite(d / "store.db", 0, b"not a database!!"), "damaged.*restore a backup"),
        (lambda d: overwrite(d / "store.db", 8192, b"\xff" * 8192), "damaged.*restore a backup"),
        (lambda d: overwrite(d / "store.db", 3500, b"\xff" * 300), "damaged.*restore a backup"),
        (lambda d: (d / "store.db").write_bytes(contents(d)["store.db"][:9000]), "damaged"),
        (lambda d: (d / "store.db").write_bytes(b""), r"damaged \(it is empty.*restore a backup"),
        (lambda d: execute(d / "store.db", "PRAGMA user_version = 5"), "newer release.*upgrade"),
        (lambda d: execute(d / "store.db", "PRAGMA application_id = 7"), "not a trustnode store"),
        (lambda d: (d / "identity.pem").write_bytes(b""), "identity.pem is damaged"),
    ],
)
@simulated
async def test_what_cannot_be_read_is_left_as_it_is(net, harm, advice):
    directory = await used_directory(net)
    harm(directory)
    before = contents(directory)
    for _ in range(2):
        with pytest.raises(StoreError, match=advice):
            await net.add(directory)
    assert contents(directory) == before


@simulated
async def test_a_lost_key_is_not_silently_replaced(net):
    directory = await used_directory(net)
    (directory / "identity.pem").unlink()
    with pytest.raises(StoreError, match="is missing"):
        await net.add(directory)


@simulated
async def test_a_directory_may_change_its_network_only_before_it_took_part(net):
    with pytest.raises(InvalidInput, match="holds ratings of the network 'main'"):
        await net.add(await used_directory(net), network="other")
    mistyped = await net.add(network="mian")
    await mistyped.report("bob", 1.0)
    await net.stop(mistyped)
    assert (await (await net.restart(mistyped)).report("bob", 1.0)).sequence == 2


@simulated
async def test_a_key_with_too_little_work_is_named(net):
    node = await net.add(identity_work=6)
    assert node.status()["identity_work"] >= 6
    await net.stop(node)
    with pytest.raises(InvalidInput, match="bits of identity work"):
        await net.restart(node, identity_work=30)


@simulated
async def test_a_report_waits_for_the_raters_disk_and_the_managers_do_not(net):
    nodes, disk, asked = await net.grow(3), net.loop.create_future(), []
    rater = peer(nodes[0])
    offload, sync = rater.host.offload, rater.store.database.sync
    rater.host.offload = lambda work: (
        (asked.append(work) or disk) if work == sync else offload(work)
    )
    report = asyncio.ensure_future(nodes[0].report("bob", 1.0))
    await asyncio.sleep(0.5)
    assert rater.store.database.sync in asked
    assert (net.copies("bob"), report.done()) == (1, False)
    disk.set_result(None)
    assert (await report).reason is None


def test_a_creation_that_is_cut_short_leaves_no_store(tmp_path, monkeypatch):
    with monkeypatch.context() as patch, pytest.raises(StoreError):
        patch.setattr("overlay.store.database._SCHEMA", "CREATE nothing;")
        Database(tmp_path / "store.db")
    assert not (tmp_path / "store.db").exists()
    Database(tmp_path / "store.db").close()
