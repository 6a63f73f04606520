"""Loads the settings. Each comes from a flag, else a TRUSTNODE_* variable, else the TOML file."""

import os
from collections.abc import Iterator, Mapping
from difflib import get_close_matches
from pathlib import Path
from typing import Annotated, Any, NamedTuple, TypedDict, cast, get_type_hints

from overlay.store.datadir import SETTINGS_FILE, default_data_dir, user_path
from protocols.errors import InvalidInput, shown
from trustnode.remote import DEFAULT_API
from trustnode.toml_file import TYPE_NAMES, as_settings, read_settings, split_words

DEFAULT_LISTEN = "0.0.0.0:7468"


class Flag(NamedTuple):
    metavar: str | None
    help: str
    default: str | bool = False  # as the help shows it


class NodeKeywords(TypedDict, total=False):
    listen: Annotated[str, Flag("HOST:PORT", "UDP address; [::] adds IPv6.", DEFAULT_LISTEN)]
    bootstrap: Annotated[list[str], Flag("HOST:PORT", "A peer to join through. Repeatable.")]
    network: Annotated[str, Flag("NAME", "The network's name.", "main")]
    network_key: Annotated[str, Flag("SECRET", "Closes the network to those without it.")]
    open_network: Annotated[bool, Flag(None, "Use no key, so that anyone may join.")]
    identity_work: Annotated[int, Flag("BITS", "Proof of work that every key must carry.", "14")]
    client: Annotated[bool, Flag(None, "Manage nothing: for NAT, phones.")]
    advertise: Annotated[str, Flag("HOST:PORT", "Where others reach a port-forwarded node.")]
    port_mapping: Annotated[bool, Flag(None, "Ask the router for a port, by UPnP.", "on")]
    dht_routers: Annotated[list[str], Flag("HOST:PORT", "Replace libtorrent's. Repeatable.")]
    quota_mb: Annotated[int, Flag("MB", "Disk for others' statements.", "1024")]
    model: Annotated[str, Flag(None, "A trust model; `trustnode models` lists them.")]
    solve_fctrust: Annotated[bool, Flag(None, "Solve FCTrust at the managers.")]
    data_dir: Annotated[Path, Flag("DIR", "The node's data directory.")]


class WatchSettings(TypedDict, total=False):
    watch_user: Annotated[str, Flag("NAME", "The user of the client's web interface.")]
    watch_password_file: Annotated[str, Flag("FILE", "Holds its password, or an API key.")]
    watch_proxy_login: Annotated[str, Flag("FILE", "Holds USER:PASSWORD for a proxy.")]
    watch_encoding: Annotated[str, Flag("NAME", "The encoding of the password and login files.")]
    watch_certificate: Annotated[str, Flag("FILE", "The client's self-signed certificate.")]
    watch_private: Annotated[bool, Flag(None, "Follow private torrents too.")]
    watch_publish_bans: Annotated[bool, Flag(None, "Publish the bans that you make by hand.")]
    watch_check_progress: Annotated[bool, Flag(None, "Ban, only here, for false progress.")]
    watch_ban_client: Annotated[list[str], Flag("PATTERN", "Ban, only here, by program name.")]
    watch_allow_known_drainers: Annotated[bool, Flag(None, "Ban by no built-in program name.")]
    watch_list_address: Annotated[str, Flag("HOST:PORT", "Where Transmission can reach us.")]
    watch_dry_run: Annotated[bool, Flag(None, "Ban and publish nothing; only log.")]


CLIENT_FILES = {  # the options of a client that name a file
    "password_file": "the password file",
    "proxy_login": "the proxy's login file",
    "certificate": "the certificate",
}


class Settings(NodeKeywords, WatchSettings, total=False):
    """Holds the settings that were given somewhere, and always `data_dir`."""

    api: Annotated[str, Flag("HOST:PORT", "Address of the HTTP API.", DEFAULT_API)]
    api_host: Annotated[list[str], Flag("NAME", "A further host name that the API answers to.")]
    log_format: Annotated[str, Flag("text|json", "How to write the log.", "text")]
    webhook: Annotated[str, Flag("URL", "Hears of convictions, floods and clients that are down.")]
    watch: Annotated[str, Flag("'CLIENT URL'", "Do what `trustnode watch CLIENT URL` does.")]
    clients: list[dict[str, Any]]  # only the file has these tables


TYPES = get_type_hints(Settings) | {"data_dir": str, "clients": list[dict]}  # type: ignore[type-arg]
FLAGS = [name for name in TYPES if name != "clients"]  # each is also a variable
_CLIENT_TYPES = {"kind": str, "url": str} | {
    name.removeprefix("watch_"): kind for name, kind in get_type_hints(WatchSettings).items()
}
_BOOLEANS = {"1": True, "true": True, "yes": True, "0": False, "false": False, "no": False}


def load_settings(
    config: Path | None, flags: Mapping[str, object], encoding: str | None = None
) -> Settings:
    """Merges the three sources. `config` names the file, and `encoding` is that file's."""
    given = given_settings(flags)
    directory = data_directory(config, given.get("data_dir"), encoding)
    file = settings_file(config, directory)
    exists = _named_file(config) or os.path.isfile(file)
    written = written_settings(file, encoding) if exists else {}
    return cast(Settings, written | given | {"data_dir": directory})


def given_settings(flags: Mapping[str, object]) -> dict[str, Any]:
    """Returns the settings that the flags and the variables give."""
    given = {name: value for name, value in flags.items() if value not in (None, [])}
    return _from_environment() | _split(given)


def written_settings(path: Path, encoding: str | None = None) -> dict[str, Any]:
    """Returns the file's settings. A relative path in it starts from the file's folder."""
    found = _split(read_settings(path, TYPES, encoding))
    if "data_dir" in found:
        found["data_dir"] = path.parent / user_path(found["data_dir"] or ".")
    if "clients" in found:
        found["clients"] = [
            _client_table(table, f"client {number} of {path}")
            for number, table in enumerate(found["clients"], 1)
        ]
    for table, key, what in _named_files(found):
        table[key] = str(path.parent / user_path(table[key], what))
    return found


def data_directory(config: Path | None, flag: Path | None, encoding: str | None = None) -> Path:
    """Finds the node's directory. Only a file that the user named can move it."""
    file = _named_file(config)
    written = written_settings(file, encoding) if file else {}
    given = flag or _from_environment().get("data_dir") or written.get("data_dir")
    return user_path(given or default_data_dir())


def settings_file(config: Path | None, directory: Path) -> Path:
    """Returns the path of the settings file, which need not exist."""
    return _named_file(config) or directory / SETTINGS_FILE


def files_of_settings(file: Path, directory: Path) -> tuple[dict[str, Path], list[Path]]:
    """Returns the files for a backup by their names in it, and the files that it must leave out.

    A backup takes the settings file, and the files that it names within its own folder or the
    data directory.
    """
    if not os.path.isfile(file):
        return {}, []
    folders = [Path(os.path.abspath(folder)) for folder in (file.parent, directory)]
    taken, left_out = {SETTINGS_FILE: file}, []
    for table, key, _ in _named_files(written_settings(file)):
        path = Path(os.path.abspath(table[key]))
        if folder := next(filter(path.is_relative_to, folders), None):
            taken[str(path.relative_to(folder))] = path
        elif path not in left_out:
            left_out.append(path)
    return taken, left_out


def misspelt_variables() -> dict[str, str]:
    """Maps each variable that is nearly a setting's to that one. Others may be other programs'."""
    known = [name.upper() for name in (*FLAGS, "config", "watch_password")]
    names = [v.removeprefix("TRUSTNODE_") for v in os.environ if v.startswith("TRUSTNODE_")]
    return {
        f"TRUSTNODE_{name}": f"TRUSTNODE_{near[0]}"
        for name in names
        if name not in known and (near := get_close_matches(name.upper(), known, 1, 0.8))
    }


def _named_file(config: Path | None) -> Path | None:
    named = config or os.environ.get("TRUSTNODE_CONFIG")
    return user_path(named, "the settings file") if named else None


def _from_environment() -> dict[str, Any]:
    found: dict[str, Any] = {}
    for name in FLAGS:
        kind, variable = TYPES[name], f"TRUSTNODE_{name.upper()}"
        if not (text := os.environ.get(variable)):
            continue
        try:
            if kind is bool:
                found[name] = _BOOLEANS[text.strip().lower()]
            else:
                found[name] = [text] if kind == list[str] else kind(text)
        except (KeyError, ValueError):
            message = f"{variable} must be {TYPE_NAMES[kind]}, not {shown(text)}"
            raise InvalidInput(message) from None
    return _split(found)


def _client_table(table: Mapping[str, Any], where: str) -> dict[str, Any]:
    for key in table:
        if (name := key.replace("-", "_")).startswith("watch_"):
            raise InvalidInput(f"{where} has {shown(key)}; under [[clients]], leave out watch_")
        if name in TYPES and name != "client":
            raise InvalidInput(f"{where} has {key}, which must stand above the first [[clients]]")
    client = _split(as_settings(table, _CLIENT_TYPES, where))
    if not client.keys() >= {"kind", "url"}:
        raise InvalidInput(f'{where} needs a kind, "qbittorrent" or "transmission", and a url')
    return client


def _named_files(settings: dict[str, Any]) -> Iterator[tuple[dict[str, Any], str, str]]:
    """Yields the table and the key of each setting that names a file, and what that file is."""
    for table, prefix in [
        (settings, "watch_"),
        *((one, "") for one in settings.get("clients", ())),
    ]:
        for name, what in CLIENT_FILES.items():
            if table.get(prefix + name):
                yield table, prefix + name, what


def _split(settings: dict[str, Any]) -> dict[str, Any]:
    """Splits the texts of each list into single items."""
    for name, value in settings.items():
        if name.endswith("ban_client"):  # a program's name may have spaces
            settings[name] = [item.strip() for item in ",".join(value).split(",") if item.strip()]
        elif isinstance(value, list) and name != "clients":
            settings[name] = split_words(value)
    return settings
