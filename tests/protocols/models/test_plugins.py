"""The plug-in of docs/choosing-a-model.md, as an object and installed."""

import json
import runpy
import sys
import tomllib
from dataclasses import dataclass

import pytest
from typer.testing import CliRunner

from tests.manual.pages import ROOT, blocks
from trustnode import InvalidInput, Ledger, Model, Verdict
from trustnode.cli import build

PAGE = ROOT / "docs" / "choosing-a-model.md"
(CODE,) = blocks(PAGE, "python")
(PROJECT,) = blocks(PAGE, "toml")


@pytest.fixture
def installed(tmp_path, monkeypatch):
    """What pip leaves behind for the page's project, with three faulty entries added."""
    ((group, entries),) = tomllib.loads(PROJECT)["project"]["entry-points"].items()
    entries |= {"broken": "no_such_module:X", "odd": "vote:dataclass", "beta": "vote:Vote"}
    info = tmp_path / "trustnode_vote-1.0.dist-info"
    info.mkdir()
    (info / "METADATA").write_text("Name: trustnode-vote\nVersion: 1.0\n")
    lines = [f"[{group}]", *(f"{name} = {target}" for name, target in entries.items())]
    (info / "entry_points.txt").write_text("\n".join(lines))
    (tmp_path / "vote.py").write_text(CODE)
    monkeypatch.syspath_prepend(tmp_path)
    yield tmp_path
    sys.modules.pop("vote", None)


def test_the_page_prints_what_it_says(installed, capsys):
    runpy.run_path(str(installed / "vote.py"), run_name="__main__")
    assert capsys.readouterr().out == "0.75\n"


def test_an_entry_point_gives_a_model_by_name(installed):
    ledger = Ledger("vote", doubt=2)
    ledger.report("alice", "shop", 1)
    trust = ledger.trust("bob", "shop")
    assert (trust.model, trust.value) == ("vote", 0.6)
    assert Ledger("beta").trust("bob", "shop").model == "beta"


@pytest.mark.parametrize(("name", "cause"), [("broken", "no_such_module"), ("odd", "subclass")])
def test_a_faulty_plugin_is_named_and_hides_no_other(installed, name, cause):
    with pytest.raises(InvalidInput, match=cause):
        Ledger(name)
    listed = {m["name"]: m for m in json.loads(CliRunner().invoke(build(), "models --json").stdout)}
    assert cause in listed[name]["error"]
    assert listed["vote"]["parameters"][0]["range"] == "(0, ∞)"
    assert "One rater, one vote" in CliRunner().invoke(build(), "models").stdout


def test_a_plugin_is_held_to_its_reads_and_to_the_range():
    @dataclass(frozen=True)
    class Greedy(Model):
        async def evaluate(self, view, subject):
            await view.about_each(subject)
            return Verdict(2)

    with pytest.raises(InvalidInput, match="more than the 1 keys"):
        Ledger(Greedy()).trust("me", "ab")
    with pytest.raises(InvalidInput, match="value that greedy returned"):
        Ledger(Greedy()).trust("me", "a")
