"""Which network a node starts in: by its keywords, else its settings file, else its last run.

Invariants:
- A network is open only if the user gave `listen`, `bootstrap` or `open_network`, and no key.
  With none of those the node makes a key, and is a closed network of one.
- A directory that was closed stays closed. Only `open_network`, or an invitation to an open
  network, opens it, and neither may lay open the ratings of a network that others closed.
"""

import os
import secrets
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from overlay.config import DEFAULT_NETWORK, Config
from overlay.store.datadir import SETTINGS_FILE
from overlay.store.membership import read_membership
from overlay.store.network import Network, read_network
from overlay.store.reserve import using_reserve
from protocols.errors import InvalidInput
from protocols.limits import DEFAULT_IDENTITY_WORK
from trustnode.toml_file import read_toml

FROM_FILE = ("listen", "bootstrap", "network", "network_key", "identity_work", "open_network")


def choose_network(
    directory: Path, given: Mapping[str, Any], usual_listen: str
) -> tuple[Config, Network]:
    """The settings to run with, and what the directory is to remember of them.

    `given` has the keywords of `Config`, and `open_network`.
    """
    written = written_in(directory / SETTINGS_FILE)
    settings = {name: written[name] for name in FROM_FILE if name in written} | dict(given)
    last = read_network(directory)
    network = _with_key(directory, last, settings)
    network = replace(
        network,
        name=settings.get("network", network.name),
        identity_work=settings.get("identity_work", network.identity_work),
    )
    settings.pop("open_network", None)
    remembered: dict[str, Any] = {
        "listen": network.listen or usual_listen,
        "bootstrap": network.bootstrap,
        "network": network.name,
        "network_key": network.key,
        "identity_work": network.identity_work,
    }
    config = Config(**remembered | settings)
    return config, replace(network, identity_work=config.identity_work)


def written_in(file: Path) -> dict[str, Any]:
    """A settings file's own values, which no variable hides."""
    table = read_toml(file, "settings") if os.path.isfile(file) else {}
    written = {name.replace("-", "_"): value for name, value in table.items()}
    if isinstance(seeds := written.get("bootstrap"), str | list):
        texts = [seeds] if isinstance(seeds, str) else map(str, seeds)
        written["bootstrap"] = " ".join(texts).replace(",", " ").split()
    return written


def _with_key(directory: Path, last: Network | None, settings: Mapping[str, Any]) -> Network:
    """The last network, with the key that it has from now on."""
    key = settings.get("network_key")
    network = last or _by_store(directory, is_told=bool(key or settings.get("open_network")))
    opened = replace(network, key=None, is_own=False, listen=settings.get("listen"))
    if settings.get("open_network"):
        _check_opening(directory, network, key)
        return opened
    if key is not None and key != network.key:
        return replace(network, key=key, is_own=False, listen=None)
    if network.key:
        return network
    if "listen" in settings or settings.get("bootstrap"):
        return opened
    if last and (last.bootstrap or _has_had_peers(directory)):
        return last
    return replace(network, key=secrets.token_hex(16), is_own=True, listen=None)


def _by_store(directory: Path, is_told: bool) -> Network:
    """A store tells a network's name and whether it was closed, but not its key."""
    membership = read_membership(directory)
    if membership is None:
        return Network(DEFAULT_NETWORK, None, DEFAULT_IDENTITY_WORK)
    if membership.is_closed and not is_told:
        raise InvalidInput(
            f"{directory} belongs to the closed network {membership.network!r}, and does not hold "
            "its key; give it once as network_key, or repeat `trustnode join`"
        )
    work = membership.identity_work
    return Network(membership.network, None, DEFAULT_IDENTITY_WORK if work is None else work)


def _check_opening(directory: Path, network: Network, key: str | None) -> None:
    if key is not None:
        raise InvalidInput("open_network and network_key are both set; take one away")
    if not network.is_own:
        with using_reserve(directory):
            membership = read_membership(directory)
        if membership and membership.is_closed and membership.took_part:
            raise InvalidInput(
                f"{directory} holds ratings of the closed network {membership.network!r}, which "
                "open_network would show to anyone; give an open one a data directory of its own"
            )


def _has_had_peers(directory: Path) -> bool:
    with using_reserve(directory):
        membership = read_membership(directory)
    return bool(membership and (membership.took_part or membership.has_contacts))
