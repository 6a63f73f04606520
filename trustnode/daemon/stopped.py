"""An invitation from a node that does not run: its settings stand in for it."""

import asyncio
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from random import SystemRandom

from overlay.config import DEFAULT_NETWORK, Config
from overlay.store.datadir import KEY_FILE, DirectoryLock, load_identity, read_identity
from overlay.store.membership import Membership, read_membership
from protocols.errors import InvalidInput
from protocols.identity import Identity
from protocols.limits import DEFAULT_IDENTITY_WORK
from protocols.wire.packets import pre_shared_key
from trustnode.daemon.settings import DEFAULT_LISTEN, Settings
from trustnode.node.inviting import (
    Invited,
    best_addresses,
    guest_address,
    make_invitation,
    own_addresses,
)

_FROM_SETTINGS = (
    "No node answers on this directory, so the addresses come from its settings, and not from "
    "flags or from its peers."
)


def invite_from(settings: Settings, named: Sequence[str]) -> Invited:
    directory = settings["data_dir"]
    config = config_of(settings)
    if (last := read_membership(directory)) and (other := _difference(last, config)):
        raise InvalidInput(
            f"the node on {directory} last ran with another {other} than its settings give; "
            "start it, and invite while it runs"
        )
    own = [] if config.client else own_addresses(config, config.listen)
    addresses = [guest_address(text) for text in named] or best_addresses(own, config.bootstrap)
    invited = make_invitation(config, _identity(settings, config).name, addresses)
    if not named:
        invited["warnings"].append(_FROM_SETTINGS)
    return invited


def config_of(settings: Settings) -> Config:
    return Config(
        settings.get("listen", DEFAULT_LISTEN),
        settings.get("bootstrap"),
        settings.get("network", DEFAULT_NETWORK),
        settings.get("network_key"),
        settings.get("identity_work", DEFAULT_IDENTITY_WORK),
        settings.get("client", False),
        settings.get("advertise"),
    )


def key_of(directory: Path, work: int) -> Identity:
    """It is made if there is none. The caller holds the directory's lock."""
    return asyncio.run(load_identity(directory, work, SystemRandom()))


def _difference(last: Membership, config: Config) -> str | None:
    if last.network != config.network:
        return "network"
    if last.has_other_key(pre_shared_key(config.network_key)):
        return "network key"
    return None if last.identity_work in (None, config.identity_work) else "identity work"


def _identity(settings: Settings, config: Config) -> Identity:
    """A node that has never run gets its key now, unless the directory may be a slip of the pen."""
    directory = settings["data_dir"]
    if (directory / KEY_FILE).exists():
        return read_identity(directory / KEY_FILE)
    if len(settings) == 1:
        raise InvalidInput(
            f"{directory} has no node and no settings; start one with `trustnode run`, "
            "or name its directory with --data-dir"
        )
    with ExitStack() as stack:
        stack.callback(DirectoryLock(directory).release)
        return key_of(directory, config.identity_work)
