"""Chooses the network that a node starts in: by its settings, and else by its directory's last run.

Invariants:
- A network is open only if the user gave `listen`, `bootstrap` or `open_network`, and no key.
  With none of those the node makes a key, and is a closed network of one.
- A directory that was closed stays closed. Only `open_network`, or an invitation to an open
  network, opens it, and neither may lay open the ratings of a network that others closed.
- A guest has no key. Its invitation stands in for one, until it is given another network's key.
"""

import logging
import os
import secrets
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from overlay.config import DEFAULT_NETWORK, Config
from overlay.store.datadir import STORE_FILE, using_reserved_space
from overlay.store.last_run import LastRun, read_last_run
from overlay.store.network import Network, read_network
from protocols.errors import InvalidInput
from protocols.limits import DEFAULT_IDENTITY_WORK
from protocols.wire.invitation import encode
from trustnode.node.joining import is_key_of, joined_network, read_invitation
from trustnode.toml_file import read_settings, split_words

NETWORK_SETTINGS = {
    "listen": str,
    "bootstrap": list[str],
    "network": str,
    "network_key": str,
    "open_network": bool,
    "identity_work": int,
    "port_mapping": bool,
    "dht_routers": list[str],
}

log = logging.getLogger("trustnode")


def choose_network(
    directory: Path, given: Mapping[str, Any], usual_listen: str, new_key: bool = False
) -> tuple[Config, Network]:
    """Returns the settings to run with, and what the directory is to remember of them.

    `given` has the keywords of `Config`, and `open_network`. With `new_key`, its invitation may
    be to the directory's network under another key.
    """
    last = read_network(directory)
    invitation = given.get("invitation")
    if invitation and not (last and last.invitation == encode(invitation)):
        if invitation.is_open:
            check_opening(directory, last)
        run = _last_run(directory)
        network = joined_network(
            directory, invitation, settings=given, last=last, run=run, new_key=new_key
        )
    else:
        network = _with_key(directory, last, given)
    invitation = read_invitation(network.invitation) if network.invitation else None
    settings: dict[str, Any] = {
        "listen": network.listen or usual_listen,
        "network": network.name,
        "network_key": network.key,
        "identity_work": network.identity_work,
        **given,
        "invitation": invitation,
    }
    settings.pop("open_network", None)
    config = Config(**settings)
    if invitation and not network.is_own:
        config.bootstrap += Config(bootstrap=invitation.addresses).bootstrap
    return config, replace(network, name=config.network, identity_work=config.identity_work)


def written_in(file: Path, encoding: str | None = None) -> dict[str, Any]:
    """Returns the network's settings as the file has them, whatever the variables say."""
    if not os.path.isfile(file):
        return {}
    written = read_settings(file, NETWORK_SETTINGS, encoding, skip_unknown=True)
    for name in written.keys() & {"bootstrap", "dht_routers"}:
        written[name] = split_words(written[name])
    return written


def check_opening(directory: Path, last: Network | None) -> None:
    """Only the node that made a network's key may lay open what was said under it."""
    run = None if last and last.is_own else _last_run(directory)
    if run and run.is_closed and run.took_part:
        raise InvalidInput(
            f"{directory} holds ratings of the closed network {run.network!r}, which an "
            "open one would show to anyone; give that a data directory of its own"
        )


def _with_key(directory: Path, last: Network | None, settings: Mapping[str, Any]) -> Network:
    """Returns the directory's last network, with the key that it has from now on."""
    key = settings.get("network_key")
    network = last or _by_store(directory, is_told=bool(key or settings.get("open_network")))
    invitation = read_invitation(network.invitation) if network.invitation else None
    opened = replace(network, key=None, is_own=False, listen=settings.get("listen"))
    if settings.get("open_network"):
        if key is not None:
            raise InvalidInput("open_network and network_key are both set; take one away")
        check_opening(directory, network)
        return opened if invitation and invitation.is_open else replace(opened, invitation=None)
    if key in network.former_keys:
        log.warning("network_key is a former key of %s; is that setting out of date?", directory)
    if key is not None and key != network.key:
        kept = network.invitation if invitation and is_key_of(key, invitation) else None
        return replace(network, key=key, is_own=False, listen=None, invitation=kept)
    if network.key or (invitation and not invitation.is_open):
        return network
    if "listen" in settings or settings.get("bootstrap"):
        return opened
    run = _last_run(directory)
    has_had_peers = run and run.has_had_peers
    if last and (invitation or has_had_peers):
        return last
    if has_had_peers:
        log.warning(
            "%s was in an open network, and with no settings it closes. To let its peers back in, "
            "send them a `trustnode invite`, or start it once with --open-network",
            directory,
        )
    return replace(network, key=secrets.token_hex(16), is_own=True, listen=None)


def _by_store(directory: Path, is_told: bool) -> Network:
    """A store tells a network's name and whether it was closed, but not its key."""
    run = _last_run(directory)
    if run is None:
        return Network(DEFAULT_NETWORK, None, DEFAULT_IDENTITY_WORK)
    if run.is_closed and not is_told:
        raise InvalidInput(
            f"{directory} belongs to the closed network {run.network!r}, and does not hold "
            "its key; give it once as network_key, or `trustnode join` with an invitation"
        )
    work = run.identity_work
    return Network(run.network, None, DEFAULT_IDENTITY_WORK if work is None else work)


def _last_run(directory: Path) -> LastRun | None:
    """Reading a store takes a little room, which a full disk has only in the reserve."""
    if not (directory / STORE_FILE).exists():
        return None
    with using_reserved_space(directory):
        return read_last_run(directory)
