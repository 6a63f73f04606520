"""Does what `trustnode run` says: it runs a node, its API and its watchers until a signal."""

import asyncio
import logging
import os
from collections.abc import Callable
from math import isfinite

from overlay.addresses import parse_address
from protocols.errors import InvalidInput
from protocols.models import make_model
from trustnode.api.clients import Roster
from trustnode.daemon.client_settings import SettingsFile, clients_of
from trustnode.daemon.logs import start_logging
from trustnode.daemon.served import roster_of, served_node, until_signal
from trustnode.daemon.settings import DEFAULT_LISTEN, Settings, misspelt_variables
from trustnode.daemon.webhook.receiver import parse_webhook

log = logging.getLogger("trustnode")


def run_daemon(
    settings: Settings, file: SettingsFile, watch_flag: str | None, started: Callable[[], None]
) -> None:
    """`started` is called when the API answers."""
    start_logging(settings.get("log_format", "text"))
    for variable, meant in misspelt_variables().items():
        log.warning("%s is ignored; did you mean %s?", variable, meant)
    check_settings(settings)
    roster = roster_of(settings, file)
    if watch_flag or os.environ.get("TRUSTNODE_WATCH"):
        given_by = "the flag --watch" if watch_flag else "the variable TRUSTNODE_WATCH"
        roster.fix(clients_of(settings)[0], given_by)
    until_signal(_run(settings, roster, started), last=True)
    log.info("stopped")


def check_settings(settings: Settings) -> None:
    """Finds the mistakes that would otherwise show only after a slow start."""
    if "api" in settings:
        parse_address(settings["api"], "the API address")
    parse_webhook(settings.get("webhook"))
    if not isfinite(make_model(settings.get("model"), {}).reads):
        raise InvalidInput(f"{settings['model']} needs all ratings, so it runs in a Ledger only")


async def _run(settings: Settings, roster: Roster, started: Callable[[], None]) -> None:
    async with served_node(settings, DEFAULT_LISTEN, roster) as (node, api):
        started()
        fields = {"id": node.id, "address": node.address, "api": api}
        message = "node %(id)s listens on %(address)s; API at http://%(api)s"
        log.info(message, fields, extra={"fields": fields})
        await asyncio.Future()
