import inspect
from pathlib import Path

import pytest

from protocols.wire.invitation import decode
from trustnode import InvalidInput, Node
from trustnode.cli.admin import run
from trustnode.daemon.settings import NodeKeywords, Settings, load_settings, misspelt_variables


def test_every_setting_is_a_flag_and_is_documented():
    flags = {*Settings.__annotations__, "config", "encoding"} - {"clients"}
    assert {*inspect.signature(run).parameters} == flags
    assert {*inspect.signature(Node).parameters} == {
        *NodeKeywords.__annotations__,
        "invitation",
        "surroundings",
    }
    page = (Path(__file__).parents[3] / "docs" / "cli.md").read_text()
    assert [name for name in Settings.__annotations__ if f"| `{name}` |" not in page] == []


def test_a_flag_beats_a_variable_which_beats_the_file(tmp_path, monkeypatch):
    (tmp_path / "trustnode.toml").write_text(
        'network = "file"\nmodel = "file"\nquota-mb = 7\nclient = true\nbootstrap = "file:1"'
    )
    for name, value in {"NETWORK": "env", "MODEL": "env", "BOOTSTRAP": "a:1, b:2"}.items():
        monkeypatch.setenv(f"TRUSTNODE_{name}", value)
    monkeypatch.setenv("TRUSTNODE_DATA_DIR", str(tmp_path))
    monkeypatch.setenv("TRUSTNODE_IDENTITY_WORK", "9")
    flags = {"network": "flag", "model": None, "client": False, "identity_work": 0, "bootstrap": []}
    assert load_settings(None, flags) == {
        "data_dir": tmp_path,
        "network": "flag",
        "client": False,
        "identity_work": 0,
        "model": "env",
        "bootstrap": ["a:1", "b:2"],
        "quota_mb": 7,
    }


def test_a_files_data_directory_is_relative_to_the_file(tmp_path, monkeypatch):
    (tmp_path / "node.toml").write_text('data_dir = "state"')
    monkeypatch.setenv("TRUSTNODE_CONFIG", str(tmp_path / "node.toml"))
    assert load_settings(None, {})["data_dir"] == tmp_path / "state"
    assert load_settings(None, {"data_dir": Path("other")})["data_dir"] == Path("other")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_files_as_editors_save_them(tmp_path, encoding, newline):
    (tmp_path / "s.toml").write_text('# ours\nnetwork = "café"\n', encoding, newline=newline)
    assert load_settings(tmp_path / "s.toml", {})["network"] == "café"


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"netwrok = 'x'", "unknown key 'netwrok'"),
        (b"identity_work = true", "identity_work .* must be a whole number"),
        (b"bootstrap = [1]", "must be a list of texts"),
        (b"listen = 0.0.0.0:1", "not valid TOML.*line 1"),
        (b"\x89PNG\r\n\x1a\n" + bytes(99), "binary data"),
        (b"quota-mb = 1\nquota_mb = 2", "quota_mb twice"),
        (b"data_dir = '~no-such-user/x'", "home directory"),
        (b'data_dir = "a\\u0000"', "data directory"),
        (None, "cannot read"),
    ],
)
def test_a_bad_file_is_explained(tmp_path, content, cause):
    if content:
        (tmp_path / "s.toml").write_bytes(content)
    with pytest.raises(InvalidInput, match=cause):
        load_settings(tmp_path / "s.toml", {})


async def test_the_files_encoding_can_be_named(cli, tmp_path):
    (tmp_path / "trustnode.toml").write_text('network = "я"\nidentity_work = 0', "koi8-r")
    words = "invite", "--data-dir", tmp_path, "--address", "127.0.0.1:9", "--encoding"
    assert "line 1: not valid utf-8" in (await cli(*words, "utf-8")).err
    assert decode((await cli(*words, "koi8-r")).out).network == "я"


def test_a_misspelt_variable_is_noticed(monkeypatch):
    for name in ("NETWORKKEY", "NETWORK", "SERVICE_HOST"):
        monkeypatch.setenv(f"TRUSTNODE_{name}", "x")
    assert misspelt_variables() == {"TRUSTNODE_NETWORKKEY": "TRUSTNODE_NETWORK_KEY"}


@pytest.mark.parametrize("variable", ["TRUSTNODE_CLIENT", "TRUSTNODE_QUOTA_MB"])
def test_a_bad_variable_is_named(monkeypatch, variable):
    monkeypatch.setenv(variable, "maybe")
    with pytest.raises(InvalidInput, match=f"{variable} must be"):
        load_settings(None, {})
