"""The daemon's settings: a flag, else a TRUSTNODE_* variable, else the TOML file."""

import os
from collections.abc import Mapping
from difflib import get_close_matches
from pathlib import Path
from typing import Any

from overlay.store.datadir import default_data_dir, user_path
from protocols.errors import InvalidInput, shown
from trustnode.toml_file import read_toml

SETTINGS_FILE = "trustnode.toml"

NODE_SETTINGS: dict[str, type] = {  # the keywords of Node
    "listen": str,
    "bootstrap": list,
    "network": str,
    "network_key": str,
    "identity_work": int,
    "client": bool,
    "advertise": str,
    "quota_mb": int,
    "model": str,
    "solve_fctrust": bool,
}
SETTINGS = NODE_SETTINGS | {"data_dir": str, "api": str, "api_host": list, "log_format": str}

_KINDS = {str: "text", list: "a list of texts", int: "a whole number", bool: "true or false"}
_BOOLEANS = {"1": True, "true": True, "yes": True, "0": False, "false": False, "no": False}


def load_settings(config: Path | None, flags: Mapping[str, Any]) -> dict[str, Any]:
    """The settings that were given somewhere, and always `data_dir`, as a Path."""
    given: dict[str, Any] = _from_environment() | {
        name: _split(value) if isinstance(value, list) else value
        for name, value in flags.items()
        if value is not None and value != []
    }
    config = config or (Path(name) if (name := os.environ.get("TRUSTNODE_CONFIG")) else None)
    config = config and user_path(config, "the settings file")
    written = _from_file(config) if config else {}
    if config and "data_dir" in written:
        written["data_dir"] = config.parent / user_path(written["data_dir"] or ".")
    directory = user_path((written | given).get("data_dir") or default_data_dir())
    if config is None and os.path.isfile(directory / SETTINGS_FILE):
        written = _from_file(directory / SETTINGS_FILE)
    return written | given | {"data_dir": directory}


def misspelt_variables() -> dict[str, str]:
    """Those that are nearly a setting's, with its name. Others may belong to other programs."""
    known = [name.upper() for name in (*SETTINGS, "config")]
    names = [v.removeprefix("TRUSTNODE_") for v in os.environ if v.startswith("TRUSTNODE_")]
    return {
        f"TRUSTNODE_{name}": f"TRUSTNODE_{near[0]}"
        for name in names
        if name not in known and (near := get_close_matches(name.upper(), known, 1, 0.8))
    }


def _from_environment() -> dict[str, Any]:
    found: dict[str, Any] = {}
    for name, kind in SETTINGS.items():
        variable = f"TRUSTNODE_{name.upper()}"
        if text := os.environ.get(variable):
            try:
                if kind is bool:
                    found[name] = _BOOLEANS[text.strip().lower()]
                else:
                    found[name] = _split([text]) if kind is list else kind(text)
            except (KeyError, ValueError):
                raise InvalidInput(
                    f"{variable} must be {_KINDS[kind]}, not {shown(text)}"
                ) from None
    return found


def _from_file(path: Path) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for written, value in read_toml(path, "settings").items():
        name = written.replace("-", "_")
        if name not in SETTINGS:
            raise InvalidInput(
                f"{path} has the unknown setting {shown(written)}; there are {', '.join(SETTINGS)}"
            )
        if name in found:
            raise InvalidInput(f"{path} sets {name} twice")
        kind = SETTINGS[name]
        value = [value] if kind is list and isinstance(value, str) else value
        texts = value if isinstance(value, list) else []
        if type(value) is not kind or not set(map(type, texts)) <= {str}:
            raise InvalidInput(f"{written} in {path} must be {_KINDS[kind]}")
        found[name] = _split(texts) if kind is list else value
    return found


def _split(texts: list[str]) -> list[str]:
    return [item for text in texts for item in text.replace(",", " ").split()]
