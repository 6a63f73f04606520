"""Finds the trust models by name."""

from collections.abc import Mapping
from dataclasses import fields, replace
from importlib.metadata import entry_points
from inspect import isabstract
from pkgutil import resolve_name

from protocols.errors import InvalidInput, shown
from protocols.models.base import Model

DEFAULT_MODEL = "vantage"
ENTRY_POINTS = "trustnode.models"

_BUILT_IN = {
    "vantage": "protocols.models.vantage:Vantage",
    "runtrust": "protocols.models.runtrust:RunTrust",
    "codytrust": "protocols.models.codytrust:CoDyTrust",
    "fctrust": "protocols.models.fctrust:FCTrust",
    "sttm": "protocols.models.sttm:STTM",
    "tmrr": "protocols.models.tmrr:TMRR",
    "none": "protocols.models.baselines.mean:NoTrust",
    "mean": "protocols.models.baselines.mean:Mean",
    "beta": "protocols.models.baselines.mean:Beta",
    "decayed": "protocols.models.baselines.mean:Decayed",
    "eigentrust": "protocols.models.baselines.eigentrust:EigenTrust",
    "peertrust": "protocols.models.baselines.peertrust:PeerTrust",
    "dytrust": "protocols.models.baselines.dytrust:DyTrust",
}


def model_names() -> list[str]:
    plugged = sorted({entry.name for entry in entry_points(group=ENTRY_POINTS)} - set(_BUILT_IN))
    return [*_BUILT_IN, *plugged]


def make_model(model: str | Model | None, parameters: Mapping[str, object]) -> Model:
    """Returns a model from its name or an instance, with `parameters` set and checked."""
    if not isinstance(model, Model):
        model = _model_class(DEFAULT_MODEL if model is None else model)()
    known = [spec.name for spec in fields(model)]
    for name in parameters:
        if name not in known:
            raise InvalidInput(
                f"unknown parameter {shown(name)} for {model.name}; "
                f"it has {', '.join(known) or 'none'}"
            )
    return replace(model, **parameters) if parameters else model


def _model_class(name: object) -> type[Model]:
    if not isinstance(name, str):
        raise InvalidInput(f"a model is a name or a trustnode.Model instance, not {shown(name)}")
    if name.lower() in _BUILT_IN:
        found = resolve_name(_BUILT_IN[name.lower()])
    elif entries := entry_points(group=ENTRY_POINTS, name=name):
        try:
            found = entries[name].load()
        except Exception as error:
            raise InvalidInput(f"the plug-in {shown(name)} failed to load: {error!r}") from error
    else:
        raise InvalidInput(f"unknown model {shown(name)}; choose from {', '.join(model_names())}")
    if not (isinstance(found, type) and issubclass(found, Model)):
        raise InvalidInput(f"the entry point {shown(name)} is not a subclass of trustnode.Model")
    if isabstract(found):
        raise InvalidInput(f"the plug-in {shown(name)} has no evaluate method")
    return found
