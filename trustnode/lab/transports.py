"""Holding a libtorrent session to one transport, and seeing which it really used."""

from collections.abc import Iterable
from enum import StrEnum
from typing import Any

import libtorrent as lt

from trustnode.bittorrent import Guard
from trustnode.node.node import Node

# All of a session's uTP peers share one UDP socket, and libtorrent leaves its receive buffer at the
# system's default, 208 KiB on Linux. Loopback has no delay to slow a sender, so bursts overflow it.
# A sender that loses the end of a burst is silent until its timeout: a second, and more each time.
UDP_BUFFER = 4 * 2**20  # what Transmission asks for; Linux grants at most net.core.rmem_max


class Transport(StrEnum):
    UTP = "uTP"
    TCP = "TCP"


def only_over(transport: Transport) -> dict[str, Any]:
    """The settings of a session that calls, and answers, over nothing else."""
    utp = transport is Transport.UTP
    return {
        "enable_outgoing_utp": utp,
        "enable_incoming_utp": utp,
        "enable_outgoing_tcp": not utp,
        "enable_incoming_tcp": not utp,
        "recv_socket_buffer_size": UDP_BUFFER if utp else 0,  # any other size ends TCP's own tuning
    }


class WatchingGuard(Guard[Node]):
    """It notes the transport of each connection as it ends: some are too brief for peer lists."""

    def __init__(self, node: Node, session: lt.session) -> None:
        super().__init__(node, session)
        self.transports: set[Transport] = set()

    def observe(self, alerts: Iterable[lt.alert]) -> list[lt.alert]:
        alerts = list(alerts)
        for alert in alerts:
            if isinstance(alert, lt.peer_disconnected_alert):
                utp = alert.socket_type == lt.socket_type_t.utp
                self.transports.add(Transport.UTP if utp else Transport.TCP)
        return super().observe(alerts)
