import json

from typer.testing import CliRunner

from protocols.models import DEFAULT_MODEL, model_names
from trustnode.cli import build


def run(arguments):
    return CliRunner().invoke(build(), arguments, catch_exceptions=False).stdout


def test_json_has_parameters_reads_and_where_each_model_runs():
    models = {model["name"]: model for model in json.loads(run("models --json"))}
    assert [name for name, model in models.items() if model["default"]] == [DEFAULT_MODEL]
    assert [name for name, model in models.items() if not model["runs_on_node"]] == ["eigentrust"]
    assert (models["codytrust"]["reads"], models["eigentrust"]["reads"]) == (34, None)
    assert models["tmrr"] == json.loads(run("models TMRR --json"))
    lam = models["tmrr"]["parameters"][0]
    assert (lam["name"], lam["default"], lam["low"], lam["high"]) == ("lam", 0.8, 0, 1)


def test_the_tables():
    overview = run("models")
    for name in model_names():
        assert f"\n{name} " in overview
        assert run(f"models {name}").startswith(f"{name}: ")
    assert "rho2=0.3" in overview
    assert "(0, 1]" in run("models fctrust")
