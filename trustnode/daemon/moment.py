"""Runs a node for as long as one command needs it."""

import asyncio
from collections.abc import Callable
from typing import TypeVar, cast

import uvloop

from trustnode.api.clients import Roster
from trustnode.daemon.client_settings import SettingsFile
from trustnode.daemon.ports import keep_port, spare_address
from trustnode.daemon.served import Joining, served_node
from trustnode.daemon.settings import DEFAULT_LISTEN, Settings
from trustnode.node.joining import read_invitation
from trustnode.node.starting import starting

T = TypeVar("T")


def for_a_moment(
    settings: Settings,
    file: SettingsFile,
    work: Callable[[], T],
    tell: Callable[[str], None],
    joining: Joining | None = None,
) -> T:
    """Does the `work`, which calls the node's API. The node watches no client."""
    own = cast(Settings, {**settings, "api": "127.0.0.1:0", "webhook": None})

    async def run() -> T:
        spare = spare_address(read_invitation(joining.invitation) if joining else None)
        async with served_node(own, spare or DEFAULT_LISTEN, Roster(), joining) as (node, _):
            keep_port(spare, node, file, tell)
            return await asyncio.to_thread(work)

    with starting(settings["data_dir"]):  # so other commands wait, and do not rely on this node
        return uvloop.run(run())
