"""Describes each registered model and its parameters."""

from dataclasses import Field, fields
from inspect import getdoc
from math import isfinite
from typing import Annotated, Any, Required, TypedDict

from protocols.models import DEFAULT_MODEL, make_model, model_names
from trustnode.fields import about


class Parameter(TypedDict, total=False):
    name: Required[str]
    default: Required[float | str | bool]
    meaning: Required[str]
    range: Required[str]
    low: float | None
    high: float | None
    choices: list[str]


class ModelInfo(TypedDict, total=False):
    name: Required[str]
    error: Annotated[str, about("Why a plug-in failed to load; the other fields are then absent")]
    summary: str
    default: bool
    reads: Annotated[int | None, about("The most keys that a query reads")]
    runs_on_node: bool
    parameters: list[Parameter]


def catalogue() -> list[ModelInfo]:
    entries = []
    for name in model_names():
        try:
            entries.append(describe(name))
        except Exception as error:  # other people's code must not hide the rest of the list
            entries.append({"name": name, "error": str(error)})
    return entries


def describe(name: str) -> ModelInfo:
    model = make_model(name, {})
    return {
        "name": name if name in model_names() else name.lower(),
        "summary": (getdoc(model) or "").partition("\n")[0],
        "default": name.lower() == DEFAULT_MODEL,
        "reads": int(model.reads) if isfinite(model.reads) else None,
        "runs_on_node": isfinite(model.reads),
        "parameters": [_parameter(spec, getattr(model, spec.name)) for spec in fields(model)],
    }


def _parameter(spec: Field[Any], default: Any) -> Parameter:
    rule = spec.metadata
    simple = isinstance(default, str | int) or (isinstance(default, float) and isfinite(default))
    entry: Parameter = {
        "name": spec.name,
        "default": default if simple else repr(default),
        "meaning": rule.get("meaning", ""),
        "range": "unchecked",
    }
    if "choices" not in rule:
        return entry
    if rule["choices"]:
        return {**entry, "range": ", ".join(rule["choices"]), "choices": list(rule["choices"])}
    low, high = (bound if isfinite(bound) else None for bound in (rule["low"], rule["high"]))
    text = f"{'(' if rule['above'] else '['}{rule['low']:g}, {rule['high']:g}]"
    text = text.replace("inf]", "∞)").replace("[-inf", "(−∞")
    whole = isinstance(spec.default, int)
    return {**entry, "range": f"whole, {text}" if whole else text, "low": low, "high": high}
