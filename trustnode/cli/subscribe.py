"""`trustnode subscribe` and `unsubscribe`. They work whether the node runs or not."""

import os
import time
from collections.abc import Awaitable, Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any
from urllib.parse import urlencode

import typer

from protocols.errors import TrustnodeError
from trustnode.api.client import Client
from trustnode.api.starting import is_in_use, is_starting
from trustnode.cli.flags import Commands
from trustnode.cli.options import Json, Where
from trustnode.cli.output import note, print_json, say
from trustnode.cli.peers import local_time
from trustnode.daemon.settings import load_settings
from trustnode.subscribing.limits import LONGEST
from trustnode.subscribing.sources import locate

if TYPE_CHECKING:
    from trustnode.subscribing.subscriptions import Subscriptions

commands = Commands()

Alone = Callable[["Subscriptions"], Awaitable[object]]

_ROUTE = "/v1/subscriptions"


@commands.command()
def subscribe(
    where: Where,
    source: Annotated[
        str | None,
        typer.Argument(metavar="[URL_OR_FILE]", help="Again, to refresh. Without one, list them."),
    ] = None,
    as_json: Json = False,
) -> None:
    """Block the addresses on a published list, and keep it fresh; show the subscriptions."""
    held = _all(where)
    if source is None:
        _show_all(held, as_json)
        return
    meant = _meant(source, held)
    one = _do(
        where,
        lambda node: node.call("POST", _ROUTE, {"source": meant}),
        lambda subscriptions: subscriptions.subscribe(meant),
    )
    if as_json:
        print_json(one)
    if one["problem"]:
        outcome = _stopped(one) or f"Its last good copy stands, with {_counts(one)}"
        raise TrustnodeError(f"cannot refresh {one['source']}: {one['problem']}. {outcome}")
    if not as_json:
        _show(one)
    if not _has_node(where.directory()):
        note("No node is running. The list takes effect with `trustnode run`.")


@commands.command()
def unsubscribe(
    where: Where,
    source: Annotated[str, typer.Argument(metavar="URL_OR_FILE", help="Or its name.")],
    as_json: Json = False,
) -> None:
    """Drop a subscription, with all its entries."""
    held = _all(where)
    meant = _meant(source, held)
    _do(
        where,
        lambda node: node.call("DELETE", f"{_ROUTE}?{urlencode({'source': meant})}"),
        lambda subscriptions: subscriptions.unsubscribe(meant),
    )
    left = _all(where)
    if as_json:
        print_json(left)
    else:
        for gone in {one["source"] for one in held} - {one["source"] for one in left}:
            say(f"Unsubscribed from {gone}.")


def _all(where: Where) -> Any:
    async def read(subscriptions: "Subscriptions") -> object:
        return subscriptions.all()

    return _do(where, lambda node: node.call("GET", _ROUTE), read)


def _do(where: Where, by_node: Callable[[Client], object], alone: Alone) -> Any:
    """We take no lock, which would turn a starting node away. One that has started is told too."""
    directory = where.directory()
    if not _has_node(directory):
        result = _without_node(where, alone)
        if not _has_node(directory):
            return result
    return by_node(Client(where.connect().directory, timeout=2 * LONGEST))


def _has_node(directory: Path) -> bool:
    return is_starting(directory) or is_in_use(directory)


def _without_node(where: Where, work: Alone) -> object:
    import asyncio

    from overlay.config import DEFAULT_NETWORK
    from trustnode.subscribing.subscriptions import open_subscriptions

    settings = load_settings(where.config, {"data_dir": where.data_dir})
    parts = settings["data_dir"], settings.get("network", DEFAULT_NETWORK), time.time

    async def run() -> object:
        async with open_subscriptions(*parts, refreshed=False) as subscriptions:
            return await work(subscriptions)

    return asyncio.run(run())


def _meant(given: str, held: list[dict[str, Any]]) -> str:
    """A path is made absolute here, since the node has another working directory."""
    for one in [] if os.path.exists(given) else held:
        if given in (one["source"], one["name"]):
            return str(one["source"])
    return locate(given)


def _show_all(held: list[dict[str, Any]], as_json: bool) -> None:
    if as_json:
        print_json(held)
    elif held:
        for one in held:
            _show(one)
    else:
        say("There are no subscriptions. Add one with `trustnode subscribe URL_OR_FILE`.")


def _show(one: dict[str, Any]) -> None:
    read = f", read {local_time(one['fetched_at'])}" if one["fetched_at"] else ""
    say(f"{one['source']}: {_counts(one)}{read}.")
    if one["stopped"]:
        say(f"  {_stopped(one)}.")
    if one["first_skip"]:
        say(f"  The first skipped is {one['first_skip']}.")
    if one["problem"]:
        say(f"  The latest refresh failed: {one['problem']}.")
    if one["spared"]:
        say(f"  These local networks stay open, though it lists them: {', '.join(one['spared'])}.")


def _stopped(one: dict[str, Any]) -> str | None:
    cause = one["stopped"]
    return f"It blocks nothing until it is back, since {cause}" if cause else None


def _counts(one: dict[str, Any]) -> str:
    entries = f"{one['entries']:,} entr{'y' if one['entries'] == 1 else 'ies'}"
    return f"{entries}, {one['skipped']:,} line{'s' * (one['skipped'] != 1)} skipped"
