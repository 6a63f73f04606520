"""Checks whether a data directory may take up an invitation, and what its network is then."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from overlay.addresses import show
from overlay.config import Config
from overlay.nat.bittorrent_dht import require_libtorrent
from overlay.store.datadir import KEY_FILE, read_identity
from overlay.store.last_run import LastRun
from overlay.store.network import Network
from protocols.errors import InvalidInput, shown
from protocols.identity import work_of
from protocols.membership.keys import derive_keys
from protocols.wire.invitation import Invitation, decode, encode
from trustnode.node.guest_addresses import guest_address

_OWN_DIRECTORY = "give each network a data directory of its own"


def read_invitation(text: object) -> Invitation:
    """Decodes an invitation and checks its values, since anyone can make one."""
    if not isinstance(text, str):
        raise InvalidInput(f"an invitation is text, not a {type(text).__name__}")
    invitation = decode(text)
    try:
        Config(network=invitation.network, identity_work=invitation.identity_work)
        addresses = [show(guest_address(address)) for address in invitation.addresses]
    except InvalidInput as error:
        raise InvalidInput(f"the invitation cannot be used: {error}") from None
    return invitation._replace(addresses=addresses)


def is_key_of(key: str | None, invitation: Invitation) -> bool:
    """Tells whether whoever has this network key owns the community that invites."""
    return key is not None and derive_keys(key).owner == invitation.keys.owner


def joined_network(
    directory: Path,
    invitation: Invitation,
    *,
    settings: Mapping[str, Any],
    last: Network | None,
    run: LastRun | None,
    new_key: bool,
) -> Network:
    """Returns the directory's network once it has joined. An owner of that network stays one."""
    _check_settings(settings, invitation)
    _check_identity(directory, invitation)
    if invitation.ticket.anywhere and not invitation.addresses:
        require_libtorrent()
    if run and run.has_had_peers:
        if run.network != invitation.network:
            raise InvalidInput(
                f"{directory} holds ratings of the network {run.network!r}, and the invitation is "
                f"to another network, {invitation.network!r}; {_OWN_DIRECTORY}"
            )
        if run.has_other_key(invitation.keys.psk) and not new_key:
            raise InvalidInput(
                f"{directory} belongs to another network named {run.network!r}: its key is not the "
                f"invitation's; {_OWN_DIRECTORY}, or use `trustnode join --new-key` if it is the "
                "same one and has changed its key"
            )
    network = Network(invitation.network, None, invitation.identity_work)
    if last and is_key_of(last.key, invitation):
        network = replace(network, key=last.key, is_own=last.is_own)
    listen = settings.get("listen") if invitation.is_open else None
    key = settings.get("network_key", network.key)
    return replace(network, key=key, listen=listen, invitation=encode(invitation))


def _check_settings(settings: Mapping[str, Any], invitation: Invitation) -> None:
    if (network := settings.get("network", invitation.network)) != invitation.network:
        raise InvalidInput(
            f"the settings name the network {shown(network)}, and the invitation is to another "
            f"network, {invitation.network!r}; {_OWN_DIRECTORY}"
        )
    if "network_key" in settings and not is_key_of(settings["network_key"], invitation):
        raise InvalidInput(
            "network_key is set, and the invitation is to another network than that key's; "
            f"{_OWN_DIRECTORY}, or take the setting away"
        )
    if settings.get("open_network") and not invitation.is_open:
        raise InvalidInput("open_network is set, and the invitation is to a closed network")


def _check_identity(directory: Path, invitation: Invitation) -> None:
    if not (directory / KEY_FILE).exists():
        return
    identity = read_identity(directory / KEY_FILE)
    if identity.name == invitation.inviter:
        raise InvalidInput("this is the node's own invitation; it is for a guest")
    if (carried := work_of(identity.public)) < invitation.identity_work:
        raise InvalidInput(
            f"the key in {directory} carries {carried} bits of identity work, and the network "
            f"demands {invitation.identity_work}; use a new data directory to get a new identity"
        )
