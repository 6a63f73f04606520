"""Huge numbers, deep nesting and unknown users get one short line that names the cause."""

import sqlite3
from contextlib import closing
from zipfile import ZIP_BZIP2, ZIP_DEFLATED, ZIP_LZMA, ZipFile

import pytest
from aiohttp import ClientSession

from deploy.testbed.inventory import read_inventory
from overlay.store.backup import restore
from trustnode import InvalidInput, Ledger, Node, TrustnodeError
from trustnode.api.server import serve
from trustnode.remote import RemoteNode
from trustnode.toml_file import read_toml

DIGITS = "9" * 5000
HEX = "0x" + "f" * 5000  # Python reads this one, and then cannot print it
LEVELS = 100_000
NOBODY = "~nosuchuser/x"
LOCAL = {"listen": "127.0.0.1:0", "identity_work": 0}


def assert_refused(result, cause):
    assert result.status in (1, 2) and result.err.count("\n") == 1, result.err[:999]
    assert cause in result.err and len(result.err) < 600, result.err[:999]


def short(value):
    return str(value)[:30]


@pytest.fixture(autouse=True)
def in_an_empty_directory(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (f"quota_mb = {DIGITS}", "Invalid number at line 1"),
        ("bootstrap = " + "[" * LEVELS + "]" * LEVELS, "nested more than"),
        ("a = " + "{a = " * LEVELS + "1" + "}" * LEVELS, "nested more than"),
        ("a" + ".a" * 5000 + " = 1", "nested more than"),
        ("[a" + """ . "a.\\"" .'a'""" * 2500 + "]", "nested more than"),
        ("quota_mb = 1e999", "must be a whole number"),
        (f"data_dir = '{NOBODY}'", "no user 'nosuchuser'"),
        ('data_dir = "\\u0000"', "NUL byte"),
    ],
    ids=short,
)
async def test_in_the_settings_file(cli, tmp_path, text, cause):
    (tmp_path / "a.toml").write_text(text)
    assert_refused(await cli("status", "--config", "a.toml"), cause)


def test_many_dots_in_ordinary_settings_are_no_nesting(tmp_path):
    seeds = [f"seed.{n}.example.org:7468" for n in range(200)]
    (tmp_path / "a.toml").write_text(f"# {'.' * 200}\nbootstrap = {seeds}")
    assert read_toml(tmp_path / "a.toml", "settings") == {"bootstrap": seeds}


@pytest.mark.parametrize(
    ("variable", "value", "cause"),
    [
        ("QUOTA_MB", DIGITS, "TRUSTNODE_QUOTA_MB must be a whole number"),
        ("IDENTITY_WORK", "nan", "TRUSTNODE_IDENTITY_WORK must be a whole number"),
        ("CONFIG", NOBODY, "no user 'nosuchuser'"),
        ("DATA_DIR", NOBODY, "no user 'nosuchuser'"),
    ],
    ids=short,
)
async def test_in_a_variable(cli, monkeypatch, variable, value, cause):
    monkeypatch.setenv(f"TRUSTNODE_{variable}", value)
    assert_refused(await cli("status"), cause)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (f"run --quota-mb {DIGITS}", "--quota-mb"),
        (f"status --config {DIGITS}", "File name too long"),
        (f"simulate {DIGITS}", "no scenario or file"),
        ("simulate --set quality=nan", "quality must be a number"),
        ("simulate -m vantage -p prior=1e999", "prior must be a number"),
        ("status --config /dev/zero", "too large"),
        *(
            (f"{command} {NOBODY}", "no user 'nosuchuser'")
            for command in (
                "run --data-dir",
                "status --config",
                "backup",
                "restore",
                "backtest",
                "simulate",
                "simulate --csv",
                "simulate --plots",
            )
        ),
    ],
    ids=short,
)
async def test_in_a_flag(cli, tmp_path, words, cause):
    assert_refused(await cli(*words.split()), cause)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (f"peers = {HEX}", "peers must be a number"),
        (f"name = {HEX}", "must be text"),
        (f"strategy = [{HEX}]", "strategy must be one of"),
        (f"[[attackers]]\nkind = {HEX}", "needs a kind"),
        ("[[attackers]]\nkind = 'mole'\npromoted = 1e18", "promoted must be a number"),
    ],
    ids=short,
)
async def test_in_a_scenario(cli, tmp_path, text, cause):
    (tmp_path / "a.toml").write_text(text)
    assert_refused(await cli("simulate", "a.toml"), cause)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (f"node.quota_mb = {HEX}", "quota_mb must be a number"),
        (f"defaults.port = {HEX}", "from 1 to 65535"),
        (f"defaults.ssh_key = '{NOBODY}'", "no user 'nosuchuser'"),
        ('defaults.known_hosts = "\\u0000"', "NUL byte"),
    ],
    ids=short,
)
def test_in_an_inventory(tmp_path, text, cause):
    (tmp_path / "a.toml").write_text(f"{text}\nhosts.a.address = '127.0.0.1'")
    with pytest.raises(InvalidInput, match=cause):
        read_inventory(tmp_path / "a.toml")


def test_as_a_model_or_its_parameter():
    nested = []
    for _ in range(LEVELS):
        nested = [nested]
    for value in (10**5000, nested, float("nan")):
        for name in ("model", "penalty", "theta", "alpha"):
            with pytest.raises(InvalidInput, match=name):
                Ledger(**{"model": "runtrust", name: value})


@pytest.mark.parametrize(
    ("value", "cause"),
    [
        (DIGITS, "thousands of digits"),
        ("[" * LEVELS + "]" * LEVELS, "nested too deeply"),
        ("1e999", "score must be a number"),
        ("NaN", "score must be a number"),
    ],
    ids=short,
)
async def test_in_a_json_body(tmp_path, value, cause):
    async with (
        Node(tmp_path, **LOCAL) as node,
        serve(node, "127.0.0.1:0") as address,
        ClientSession(headers={"Authorization": f"Bearer {RemoteNode(tmp_path).token}"}) as session,
    ):
        body = f'{{"subject": "shop", "score": {value}}}'
        response = await session.post(f"http://{address}/v1/report", data=body)
        assert response.status == 400 and cause in (await response.json())["error"]


@pytest.mark.parametrize("value", [DIGITS, "[" * LEVELS], ids=short)
async def test_in_a_stores_notes(tmp_path, value):
    async with Node(tmp_path, **LOCAL):
        pass
    with closing(sqlite3.connect(tmp_path / "store.db")) as sql, sql:
        sql.execute("INSERT INTO notes VALUES ('stay', 'home', ?)", (value,))
    with pytest.raises(TrustnodeError, match="is damaged"):
        async with Node(tmp_path, **LOCAL):
            pass


@pytest.mark.parametrize("method", [ZIP_DEFLATED, ZIP_BZIP2, ZIP_LZMA])
def test_in_a_backup_however_it_is_compressed(tmp_path, method):
    file = tmp_path / "a.zip"
    with ZipFile(file, "w", method) as archive:
        archive.writestr("store.db", bytes(range(256)) * 99)
    content = file.read_bytes()
    file.write_bytes(content[:42] + b"\xff" * 50 + content[92:])
    with pytest.raises(TrustnodeError, match=r"a\.zip"):
        restore(file, tmp_path / "new")
