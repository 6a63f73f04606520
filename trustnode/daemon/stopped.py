"""An invitation from a node that does not run: its settings stand in for it."""

import asyncio
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from random import SystemRandom

from overlay.store.datadir import (
    KEY_FILE,
    DirectoryLock,
    default_data_dir,
    load_identity,
    read_identity,
)
from overlay.store.membership import Membership, read_membership
from overlay.store.network import Network, remember_network
from protocols.errors import InvalidInput
from protocols.identity import Identity
from protocols.wire.packets import pre_shared_key
from trustnode.api.starting import is_in_use
from trustnode.daemon.settings import DEFAULT_LISTEN, Settings
from trustnode.node.inviting import (
    Invited,
    best_addresses,
    guest_address,
    make_invitation,
    own_addresses,
)
from trustnode.node.network import NETWORK_SETTINGS, choose_network

_WANTED = (*NETWORK_SETTINGS, "client", "advertise")
_FROM_SETTINGS = (
    "No node answers on this directory, so the addresses come from its settings, and not from "
    "flags or from its peers."
)


def invite_from(settings: Settings, named: Sequence[str]) -> Invited:
    """A node that has never run gets its keys now."""
    directory = settings["data_dir"]
    if len(settings) == 1 and directory != default_data_dir() and not _has_node(directory):
        raise InvalidInput(  # it may be a slip of the pen
            f"{directory} has no node and no settings; start one with `trustnode run`, "
            "or name its directory with --data-dir"
        )
    given = {name: value for name, value in settings.items() if name in _WANTED}
    config, network = choose_network(directory, given, DEFAULT_LISTEN)
    last = read_membership(directory)
    if last and (other := _difference(last, network)):
        raise InvalidInput(
            f"the node on {directory} last ran with another {other} than its settings give; "
            "start it, and invite while it runs"
        )
    own = [] if config.client else own_addresses(config, config.listen)
    addresses = [guest_address(text) for text in named] or best_addresses(own, config.bootstrap)
    invited = make_invitation(config, _inviter(directory, network).name, addresses)
    if not named:
        invited["warnings"].append(_FROM_SETTINGS)
    return invited


def key_of(directory: Path, work: int) -> Identity:
    """It is made if there is none. The caller holds the directory's lock."""
    return asyncio.run(load_identity(directory, work, SystemRandom()))


def _has_node(directory: Path) -> bool:
    return (directory / KEY_FILE).exists()


def _difference(last: Membership, network: Network) -> str | None:
    if last.network != network.name:
        return "network"
    is_closing_alone = network.is_own and not last.has_had_peers
    if last.has_other_key(pre_shared_key(network.key)) and not is_closing_alone:
        return "network key"
    return None if last.identity_work in (None, network.identity_work) else "identity work"


def _inviter(directory: Path, network: Network) -> Identity:
    if is_in_use(directory):  # by a program that embeds the node
        return read_identity(directory / KEY_FILE)
    with ExitStack() as stack:
        stack.callback(DirectoryLock(directory).release)
        identity = key_of(directory, network.identity_work)
        remember_network(directory, network)
        return identity
