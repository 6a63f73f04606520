"""Importing this module fails if the host program's `overlay` or `protocols` would hide ours.

Ours are known by what they hold, since a place proves nothing among links, archives and frozen
programs. It only asks the finders, so none of the host's code runs.
"""

import sys
from collections.abc import Sequence
from contextlib import suppress
from importlib.machinery import ModuleSpec

_PARTS = {"protocols": ("models", "records", "wire"), "overlay": ("manager", "rater", "reader")}


def _find(name: str, folders: Sequence[str] | None = None) -> ModuleSpec | None:
    for finder in sys.meta_path:
        with suppress(AttributeError, KeyError):  # an old finder; a bare folder in a package
            if spec := finder.find_spec(name, folders):
                return spec
    return None


def _check(name: str) -> None:
    if module := sys.modules.get(name):
        file = getattr(module, "__file__", None)
        folders = getattr(module, "__path__", None)
    elif spec := _find(name):
        file = spec.origin
        folders = spec.submodule_search_locations
    else:
        return
    if folders is not None and all(_find(f"{name}.{part}", folders) for part in _PARTS[name]):
        return
    place = file or next(iter(folders or ()), "already in sys.modules")
    raise ImportError(
        f"trustnode needs the top-level name {name!r} for a package of its own, but another module "
        f"has it: {place}. Rename that module or move it into your program's own package; or start "
        "`trustnode run` apart from your program, and use its HTTP API.",
        name=name,
    )


for _name in _PARTS:
    _check(_name)
