"""Taking up an invitation: the settings, the key and the pin.

Invariants:
- All that can refuse the invitation comes before the first change.
- Each change may be made twice, so a join that was cut short is finished by repeating it.
"""

import os
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from pathlib import Path
from random import sample
from typing import Any, NamedTuple, TypedDict

from overlay.addresses import parse_address, show
from overlay.config import DEFAULT_NETWORK, Config
from overlay.store.card import Card
from overlay.store.datadir import KEY_FILE, SETTINGS_FILE, DirectoryLock, read_identity
from overlay.store.membership import open_notes, read_membership
from overlay.store.network import Network, read_network, remember_network
from protocols.errors import InvalidInput
from protocols.identity import work_of
from protocols.wire.invitation import Invitation, decode
from protocols.wire.packets import pre_shared_key
from trustnode.api.client import Client
from trustnode.api.starting import is_in_use
from trustnode.daemon.served import is_free
from trustnode.daemon.settings import DEFAULT_LISTEN, Settings
from trustnode.daemon.stopped import key_of
from trustnode.fields import OPEN_MEANS
from trustnode.node.friends import Friends
from trustnode.node.inviting import guest_address
from trustnode.node.network import check_opening, written_in
from trustnode.toml_file import update_toml

_SPARE_PORTS = range(7470, 8000)


class Wishes(NamedTuple):
    name: str | None  # for the inviter
    new_key: bool  # the network is ours, and has changed its key
    max_work: int  # that a new key may cost


class Joined(TypedDict):
    id: str
    network: str
    inviter: str
    bootstrap: list[str]
    settings: str  # the file
    reply: str  # the command by which the inviter trusts us in turn
    running: bool
    restart: bool  # the running node needs one
    warnings: list[str]


def join(
    pasted: str, settings: Settings, file: Path, wishes: Wishes, tell: Callable[[str], None]
) -> Joined:
    invitation = _checked(decode(pasted))
    directory = settings["data_dir"]
    written = written_in(file)
    node = Client(directory) if is_in_use(directory) else None
    _check_settings(invitation, written, file, wishes.new_key)
    if invitation.network_key is None:
        check_opening(directory, read_network(directory))
    _check_store(invitation, directory, wishes.new_key)
    restart = bool(node and _needs_restart(invitation, node, wishes.new_key))
    _check_key(invitation, directory, wishes.max_work, tell)
    changes = _changes(invitation, written)
    network = _network_of(invitation, directory, file)
    is_settled = "network" in written or network.is_own
    if node and not restart and is_settled and "bootstrap" not in settings:
        changes["bootstrap"] = []  # a first node that trusts its guest stays the first
    warnings = list(_overridden(changes, settings))
    if invitation.network_key is None:
        warnings.append(f"This network is open: {OPEN_MEANS}.")
    if not (node or "listen" in settings) and (spare := _spare_address()):
        changes["listen"] = spare
        warnings.append(f"The usual port is taken on this machine, so the node will use {spare}.")

    def save() -> None:
        update_toml(file, "settings", changes)
        remember_network(directory, network)

    if node:
        _settle_running(node, invitation.inviter, wishes.name, save)
    else:
        _settle_stopped(directory, invitation, wishes.name, save)
    me = read_identity(directory / KEY_FILE).name
    return {
        "id": me,
        "network": invitation.network,
        "inviter": invitation.inviter,
        "bootstrap": changes["bootstrap"],
        "settings": str(file),
        "reply": f"trustnode vouch {me}",
        "running": node is not None,
        "restart": restart,
        "warnings": warnings,
    }


def _checked(invitation: Invitation) -> Invitation:
    """Anyone can make a string with a good checksum."""
    network, key, work, addresses, _ = invitation
    try:
        Config(network=network, network_key=key, identity_work=work)
        return invitation._replace(addresses=[show(guest_address(one)) for one in addresses])
    except InvalidInput as error:
        raise InvalidInput(f"the invitation cannot be used: {error}") from None


def _check_settings(
    invitation: Invitation, written: dict[str, Any], file: Path, new_key: bool
) -> None:
    if not (written.keys() & {"network", "network_key"} or written.get("bootstrap")):
        return
    network = written.get("network", DEFAULT_NETWORK)
    other_key = written.get("network_key") != invitation.network_key
    _check_network(invitation, f"{file} is for", network, other_key and not new_key)


def _check_store(invitation: Invitation, directory: Path, new_key: bool) -> None:
    last = read_membership(directory)
    if last and last.took_part:
        other_key = not new_key and last.has_other_key(pre_shared_key(invitation.network_key))
        _check_network(invitation, f"{directory} holds ratings of", last.network, other_key)


def _needs_restart(invitation: Invitation, node: Client, new_key: bool) -> bool:
    """Its own invitation shows what it runs with. It is not taken away from its peers."""
    ours = decode(node.call("POST", "/v1/invite", {"addresses": invitation.addresses})["invite"])
    status = node.call("GET", "/v1/status")
    other_key = ours.network_key != invitation.network_key
    if status["peers"] or status["clients"]:
        holder = f"the node on {node.directory} runs in"
        _check_network(invitation, holder, ours.network, other_key and not new_key)
    return other_key or ours.identity_work != invitation.identity_work or not status["peers"]


def _check_network(invitation: Invitation, holder: str, network: str, other_key: bool) -> None:
    advice = "give each network a data directory of its own"
    if network != invitation.network:
        raise InvalidInput(
            f"{holder} the network {network!r}, and the invitation is to another network, "
            f"{invitation.network!r}; {advice}"
        )
    if other_key:
        raise InvalidInput(
            f"{holder} another network named {network!r}: its key is not the invitation's; "
            f"{advice}, or add --new-key if it is the same one and has changed its key"
        )


def _check_key(
    invitation: Invitation, directory: Path, max_work: int, tell: Callable[[str], None]
) -> None:
    work = invitation.identity_work
    if (directory / KEY_FILE).exists():
        identity = read_identity(directory / KEY_FILE)
        if identity.name == invitation.inviter:
            raise InvalidInput("this is the node's own invitation; it is for a guest to join with")
        if work_of(identity.public) < work:
            raise InvalidInput(
                f"the key in {directory} carries {work_of(identity.public)} bits of identity work, "
                f"and the network demands {work}; use a new data directory to get a new identity"
            )
    elif work > max_work:
        raise InvalidInput(
            f"the network demands {work} bits of identity work, and a key takes about "
            f"{_effort(work)} to make; add --max-work {work} if you will wait for that"
        )
    else:
        tell(f"Making a key with {work} bits of identity work, which takes about {_effort(work)}.")


def _effort(work: int) -> str:
    seconds = 2.0 ** (work - 14)
    for unit, length in (("days", 86_400), ("hours", 3600), ("minutes", 60), ("seconds", 1)):
        if seconds >= 2 * length:
            return f"{seconds / length:.0f} {unit}"
    return "a second"


def _changes(invitation: Invitation, written: dict[str, Any]) -> dict[str, Any]:
    bootstrap = [*written.get("bootstrap", ()), *invitation.addresses]
    return {
        "network": invitation.network,
        "network_key": invitation.network_key,
        "open_network": None,
        "identity_work": invitation.identity_work,
        "bootstrap": list(dict.fromkeys(bootstrap)),
    }


def _network_of(invitation: Invitation, directory: Path, file: Path) -> Network:
    """A `Node` reads no settings file outside its directory, so it must remember the way in."""
    name, key, work, addresses, _ = invitation
    last = read_network(directory)
    is_own = bool(last and last.is_own and last.key == key)
    bootstrap = () if is_own or file == directory / SETTINGS_FILE else tuple(addresses)
    return Network(name, key, work, is_own, bootstrap)


def _overridden(changes: dict[str, Any], settings: Settings) -> Iterator[str]:
    for name, value in changes.items():
        variable = f"TRUSTNODE_{name.upper()}"
        if os.environ.get(variable) and settings.get(name) != value:
            yield (
                f"{variable} is set, and overrides the {name} of the invitation: "
                "unset it before you run the node."
            )


def _spare_address() -> str | None:
    """Where to listen if another node of this machine has the usual port."""
    host, usual = parse_address(DEFAULT_LISTEN, "the usual address")
    for port in (usual, *sample(_SPARE_PORTS, 10)):
        if is_free(show((host, port))):
            return None if port == usual else show((host, port))
    return None


def _settle_running(node: Client, inviter: str, name: str | None, save: Callable[[], None]) -> None:
    """The name comes first, since it may be refused."""
    if name is not None:
        node.call("POST", "/v1/names", {"rater": inviter, "name": name})
    save()
    node.call("POST", "/v1/pins", {"rater": inviter})


def _settle_stopped(
    directory: Path, invitation: Invitation, name: str | None, save: Callable[[], None]
) -> None:
    with ExitStack() as stack:
        stack.callback(DirectoryLock(directory).release)
        me = key_of(directory, invitation.identity_work).name
        notes = stack.enter_context(open_notes(directory))
        friends = Friends(me, notes, Card(notes), list)
        if name is not None:
            friends.set_name(invitation.inviter, name)
        save()
        friends.pin(invitation.inviter)
