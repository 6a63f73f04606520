"""The commands that talk to a node."""

import asyncio
import io
import json
import socket

import pytest

from overlay.store.datadir import save_identity
from protocols.identity import Identity, work_of
from tests.trustnode.api.served import served
from trustnode import Node
from trustnode.lab.local_network import local_network

LOCAL = {"listen": "127.0.0.1:0", "identity_work": 0}


@pytest.fixture
async def nodes(tmp_path, monkeypatch):
    async with local_network(3, str(tmp_path)) as network, served(network.nodes[0]):
        monkeypatch.setenv("TRUSTNODE_DATA_DIR", str(network.nodes[0].data_dir))
        yield network.nodes


def assert_one_line(result, cause):
    assert result.status and not result.out, result
    assert result.err.count("\n") == 1 and cause in result.err, result.err


async def test_the_json_of_status_report_and_trust(cli, nodes):
    status = json.loads((await cli("status", "--json")).out)
    expected = {"id": nodes[0].id, "address": nodes[0].address, "peers": 2, "statements": 0}
    assert expected.items() <= status.items()
    assert json.loads((await cli("report", "shop", "bad", "--json")).out)["replicas"] >= 2
    await cli("report", "shop", "0,5")
    trust = json.loads((await cli("trust", "shop", "--model", "mean", "--json")).out)
    assert (trust["value"], trust["raters"], trust["complete"]) == (0.25, 1, True)
    assert await cli("health", "--ready") == (0, "ready\n", "")


async def test_each_mistake_gets_one_line_and_records_nothing(cli, nodes):
    for arguments, cause in [
        *(
            (["report", "shop", score], "from 0 to 1")
            for score in ("nan", "inf", "1.5", "-1", "ok")
        ),
        (["report", " ", "1"], "subject is empty"),
        (["report", "x" * 257, "1"], "too long"),
        (["report", "\udcff", "1"], "not valid Unicode"),
        (["report", nodes[0].id, "1"], "nobody rates themselves"),
        (["report", "shop", "1", "--at", "1e10"], "in the future"),
        (["report", "shop"], "Missing argument"),
        (["trust", "shop", "--model", "\x1b[2J"], "unknown model '\\x1b[2J'"),
        (["trust", "shop", "--model", "eigentrust"], "Ledger"),
        (["trust", "shop", "-p", "nope=1"], "unknown parameter 'nope'"),
        (["trust", "shop", "--model", "runtrust", "-p", "mu=nan"], "mu must be a number"),
        (["open", "--url", "localhost:80"], "--url must look like"),
        (["stauts"], "No such command"),
    ]:
        assert_one_line(await cli(*arguments), cause)
    assert (await nodes[0].trust("shop")).raters == 0


@pytest.mark.parametrize("command", ["status", "health", "open", "trust shop", "report shop 1"])
async def test_with_no_daemon(cli, tmp_path, command):
    assert_one_line(await cli(*command.split(), "--data-dir", tmp_path), "no node is running on")


async def test_another_node_on_a_dead_nodes_port_is_not_taken_for_it(cli, nodes, tmp_path):
    (tmp_path / "api-address").write_bytes((nodes[0].data_dir / "api-address").read_bytes())
    (tmp_path / "api-token").write_text("the-dead-nodes")
    assert_one_line(await cli("health", "--data-dir", tmp_path), "no node is running on")


async def test_a_damaged_token_file_is_named(cli, nodes):
    (nodes[0].data_dir / "api-token").write_bytes(b"\xff\n\xfe")
    assert_one_line(await cli("status"), "api-token must be one word")


async def test_a_locale_without_the_subjects_letters(cli, nodes, monkeypatch):
    monkeypatch.setattr("sys.stdout", terminal := io.TextIOWrapper(io.BytesIO(), "ascii"))
    assert (await cli("report", "café", "good")).status == 0
    assert b"caf\\xe9" in terminal.buffer.getvalue()


async def test_open_puts_the_token_in_the_fragment(cli, nodes):
    address, token = (
        (nodes[0].data_dir / name).read_text().strip() for name in ("api-address", "api-token")
    )
    assert (await cli("open")).out == f"http://{address}/#token={token}\n"
    moved = await cli("open", "--url", "http://127.0.0.1:8080/")
    assert moved.out == f"http://127.0.0.1:8080/#token={token}\n"
    assert (nodes[0].data_dir / "api-token").stat().st_mode & 0o077 == 0


async def test_status_says_why_a_node_is_alone(cli, tmp_path):
    async def case(name, theirs, ours, cause):
        async with Node(tmp_path / f"{name}-seed", **LOCAL | theirs) as seed:
            settings = LOCAL | {"bootstrap": [seed.address]} | ours
            async with Node(tmp_path / name, **settings) as node, served(node), turn:
                assert cause in (await cli("status", "--data-dir", tmp_path / name)).out
                health = await cli("health", "--ready", "--data-dir", tmp_path / name)
                assert_one_line(health, cause)
                assert (await cli("health", "--data-dir", tmp_path / name)).status == 0

    turn = asyncio.Lock()
    weak = next(
        i for i in map(Identity, (bytes([n]) * 32 for n in range(9))) if work_of(i.public) < 6
    )
    (tmp_path / "work").mkdir()
    save_identity(tmp_path / "work", weak)
    with socket.socket(type=socket.SOCK_DGRAM) as silent:
        silent.bind(("127.0.0.1", 0))
        nobody = {"bootstrap": [f"127.0.0.1:{silent.getsockname()[1]}"]}
        await asyncio.gather(
            case("silent", {}, nobody, "does not answer"),
            case("name", {"network": "other"}, {}, "another network"),
            case("key", {"network_key": "theirs"}, {"network_key": "ours"}, "another network key"),
            case("work", {"identity_work": 6}, {}, "demands 6 bits of identity work"),
        )


async def test_a_second_import_counts_nothing_twice(cli, nodes, tmp_path):
    rows = ["subject,score,time", "shop,1,2024-01-01", "shop,1,2024-01-01", "inn,0,2024-02-01"]

    async def imported(*more):
        (tmp_path / "mine.csv").write_text("\n".join([*rows, *more]))
        totals = json.loads((await cli("import", tmp_path / "mine.csv", "--json")).out)
        return totals["imported"], totals["known"], totals["outbox"]

    assert await imported() == (3, 0, 0)
    assert await imported() == (0, 3, 0)
    assert await imported("shop,0,2024-03-01") == (1, 3, 0)
    trust = await nodes[1].trust("shop", model="beta")
    assert trust.explanation["terms"] == {"good": 2, "ratings": 3}


async def test_import_signs_no_one_elses_ratings(cli, nodes, tmp_path):
    file = tmp_path / "all.csv"
    file.write_text("rater,subject,score\nme,shop,1\nyou,shop,0\n")
    refused = await cli("import", file)
    assert refused.status == 1 and "--rater NAME" in refused.err.splitlines()[-1]
    assert (await cli("import", file, "--rater", "me")).status == 0
    assert (await nodes[1].trust("shop", model="mean")).value == 1
