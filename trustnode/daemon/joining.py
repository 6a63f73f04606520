"""Takes up an invitation: it writes the settings, makes the key and pins the inviter.

Invariants:
- All that can refuse the invitation comes before the first change.
- Each change may be made twice, so a join that was cut short is finished by repeating it.
"""

import os
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from random import sample
from typing import Any, TypedDict

from overlay.addresses import parse_address, show
from overlay.config import DEFAULT_NETWORK, Config
from overlay.store.datadir import KEY_FILE, SETTINGS_FILE, read_identity
from overlay.store.declarations import Declarations
from overlay.store.last_run import open_notes, read_last_run
from overlay.store.network import Network, read_network, remember_network
from protocols.errors import InvalidInput
from protocols.identity import work_of
from protocols.wire.invitation import decode
from protocols.wire.packets import pre_shared_key
from trustnode.daemon.served import is_free
from trustnode.daemon.settings import DEFAULT_LISTEN, Settings
from trustnode.daemon.stopped import locked_identity
from trustnode.fields import OPEN_MEANS
from trustnode.node.friends import Friends
from trustnode.node.inviting import guest_address
from trustnode.node.network import check_opening, written_in
from trustnode.node.starting import is_in_use
from trustnode.remote import RemoteNode
from trustnode.toml_file import update_settings

_SPARE_PORTS = range(7470, 8000)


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


class Guest:
    """A Guest holds an invitation. `new_key` says that it is to our network, under a new key."""

    def __init__(
        self, pasted: str, *, settings: Settings, file: Path, encoding: str | None, new_key: bool
    ) -> None:
        network, key, work, addresses, _ = invitation = decode(pasted)
        try:  # anyone can make a string with a good checksum
            Config(network=network, network_key=key, identity_work=work)
            addresses = [show(guest_address(address)) for address in addresses]
        except InvalidInput as error:
            raise InvalidInput(f"the invitation cannot be used: {error}") from None
        self._invitation = invitation._replace(addresses=addresses)
        self._settings = settings
        self._directory = settings["data_dir"]
        self._file = file
        self._encoding = encoding
        self._new_key = new_key

    def join(self, *, name: str | None, max_work: int, tell: Callable[[str], None]) -> Joined:
        """`name` is for the inviter, and `max_work` is the most that a new key may cost."""
        invitation, directory = self._invitation, self._directory
        written = written_in(self._file, self._encoding)
        node = RemoteNode(directory) if is_in_use(directory) else None
        self._check_directory(written)
        restart = bool(node and self._needs_restart(node))
        self._check_key(max_work, tell)
        network = self._network()
        bootstrap = list(dict.fromkeys([*written.get("bootstrap", ()), *invitation.addresses]))
        is_settled = "network" in written or network.is_own
        if node and not restart and is_settled and "bootstrap" not in self._settings:
            bootstrap = []  # a first node that trusts its guest stays the first
        changes: dict[str, Any] = {
            "network": invitation.network,
            "network_key": invitation.network_key,
            "open_network": None,
            "identity_work": invitation.identity_work,
            "bootstrap": bootstrap,
        }
        warnings = [
            f"{variable} is set, and overrides the {key} of the invitation: "
            "unset it before you run the node."
            for key, value in changes.items()
            if os.environ.get(variable := f"TRUSTNODE_{key.upper()}")
            and self._settings.get(key) != value
        ]
        if invitation.network_key is None:
            warnings.append(f"This network is open: {OPEN_MEANS}.")
        if not (node or "listen" in self._settings) and (spare := _spare_address()):
            changes["listen"] = spare
            warnings.append(f"The usual port is taken here, so the node will use {spare}.")
        self._save(node, name, changes, network)
        me = read_identity(directory / KEY_FILE).name
        return {
            "id": me,
            "network": invitation.network,
            "inviter": invitation.inviter,
            "bootstrap": bootstrap,
            "settings": str(self._file),
            "reply": f"trustnode vouch {me}",
            "running": node is not None,
            "restart": restart,
            "warnings": warnings,
        }

    def _check_directory(self, written: dict[str, Any]) -> None:
        """Refuses if the settings or the store belong to another network."""
        key, directory = self._invitation.network_key, self._directory
        if written.keys() & {"network", "network_key"} or written.get("bootstrap"):
            network = written.get("network", DEFAULT_NETWORK)
            self._check_network(f"{self._file} is for", network, written.get("network_key") != key)
        if key is None:
            check_opening(directory, read_network(directory))
        if (last := read_last_run(directory)) and last.took_part:
            other_key = last.has_other_key(pre_shared_key(key))
            self._check_network(f"{directory} holds ratings of", last.network, other_key)

    def _needs_restart(self, node: RemoteNode) -> bool:
        """The node's own invitation shows what it runs with. It is not taken from its peers."""
        theirs = self._invitation
        ours = decode(node.invitation(theirs.addresses)["invite"])
        status = node.status()
        other_key = ours.network_key != theirs.network_key
        if status["peers"] or status["clients"]:
            self._check_network(f"the node on {self._directory} runs in", ours.network, other_key)
        return other_key or ours.identity_work != theirs.identity_work or not status["peers"]

    def _check_network(self, holder: str, network: str, other_key: bool) -> None:
        advice = "give each network a data directory of its own"
        if network != self._invitation.network:
            raise InvalidInput(
                f"{holder} the network {network!r}, and the invitation is to another network, "
                f"{self._invitation.network!r}; {advice}"
            )
        if other_key and not self._new_key:
            raise InvalidInput(
                f"{holder} another network named {network!r}: its key is not the invitation's; "
                f"{advice}, or add --new-key if it is the same one and has changed its key"
            )

    def _check_key(self, max_work: int, tell: Callable[[str], None]) -> None:
        work = self._invitation.identity_work
        if (self._directory / KEY_FILE).exists():
            identity = read_identity(self._directory / KEY_FILE)
            if identity.name == self._invitation.inviter:
                raise InvalidInput("this is the node's own invitation; it is for a guest")
            if (carried := work_of(identity.public)) < work:
                raise InvalidInput(
                    f"the key in {self._directory} carries {carried} bits of identity work, and "
                    f"the network demands {work}; use a new data directory to get a new identity"
                )
        elif work > max_work:
            raise InvalidInput(
                f"the network demands {work} bits of identity work, and a key takes about "
                f"{_effort(work)} to make; add --max-work {work} if you will wait for that"
            )
        else:
            tell(f"Making a key with {work} bits of identity work takes about {_effort(work)}.")

    def _network(self) -> Network:
        """A `Node` reads no settings file outside its directory, so it must remember the way in."""
        name, key, work, addresses, _ = self._invitation
        last = read_network(self._directory)
        is_own = bool(last and last.is_own and last.key == key)
        is_read = self._file == self._directory / SETTINGS_FILE
        bootstrap = () if is_own or is_read else tuple(addresses)
        return Network(name, key, identity_work=work, is_own=is_own, bootstrap=bootstrap)

    def _save(
        self, node: RemoteNode | None, name: str | None, changes: dict[str, Any], network: Network
    ) -> None:
        with ExitStack() as stack:
            if node:
                set_name, pin = node.name, node.pin
            else:
                me = stack.enter_context(locked_identity(self._directory, network.identity_work))
                notes = stack.enter_context(open_notes(self._directory))
                friends = Friends(me=me, notes=notes, declarations=Declarations(notes), met=list)
                set_name, pin = friends.set_name, friends.pin
            if name is not None:  # it comes first, since it may be refused
                set_name(self._invitation.inviter, name)
            update_settings(self._file, changes, self._encoding)
            remember_network(self._directory, network)
            pin(self._invitation.inviter)


def _effort(work: int) -> str:
    seconds = 2.0 ** (work - 14)
    for unit, length in (("days", 86_400), ("hours", 3600), ("minutes", 60), ("seconds", 1)):
        if seconds >= 2 * length:
            return f"{seconds / length:.0f} {unit}"
    return "a second"


def _spare_address() -> str | None:
    """Returns where to listen if another node of this machine has the usual port."""
    if is_free(DEFAULT_LISTEN):
        return None
    host, _ = parse_address(DEFAULT_LISTEN, "the usual address")
    return next(filter(is_free, (show((host, port)) for port in sample(_SPARE_PORTS, 10))), None)
