"""Chooses the UDP port of a node that a command starts, so that invitations keep leading to it."""

import socket
from collections.abc import Callable
from contextlib import suppress
from random import sample

from overlay.addresses import interface_ips, parse_address, show
from protocols.errors import TrustnodeError
from protocols.wire.invitation import Invitation
from trustnode.daemon.client_settings import SettingsFile
from trustnode.daemon.settings import DEFAULT_LISTEN
from trustnode.node.node import Node
from trustnode.toml_file import update_settings

_SPARE_PORTS = range(7470, 8000)


def spare_address(invitation: Invitation | None = None) -> str | None:
    """Returns where to listen if another node of this machine has the usual port.

    That node may be stopped, if the `invitation` leads to it.
    """
    host, usual = parse_address(DEFAULT_LISTEN, "the usual address")
    taken = _ports_here(invitation) if invitation else set()
    ports = (usual, *sample(_SPARE_PORTS, 20))
    port = next((port for port in ports if port not in taken and _is_free(host, port)), usual)
    return None if port == usual else show((host, port))


def keep_port(
    spare: str | None, node: Node, file: SettingsFile, tell: Callable[[str], None]
) -> None:
    """Writes the spare address into the settings, if the node has taken it.

    That must wait until the node runs, since a new one that is given `listen` is open.
    """
    if spare and node.peer.address[1] == parse_address(spare, "the address")[1]:
        try:
            update_settings(file.path, {"listen": spare}, file.encoding)
            tell(f"The usual port is taken, so this node uses {spare}. {file.path} keeps that.")
        except (TrustnodeError, OSError) as error:
            tell(f"The usual port is taken. Set listen to {spare}, which cannot be saved: {error}")


def _ports_here(invitation: Invitation) -> set[int]:
    """Many homes have the same private address, so it counts only if there is no other way in."""
    addresses = [parse_address(one, "an address") for one in invitation.addresses]
    is_here = {host for host, _ in addresses} <= {"localhost", *interface_ips()}
    return {port for _, port in addresses if is_here and not invitation.ticket.anywhere}


def _is_free(host: str, port: int) -> bool:
    with suppress(OSError), socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as udp:
        udp.bind((host, port))
        return True
    return False
