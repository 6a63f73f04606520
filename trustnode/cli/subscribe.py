"""Defines `trustnode subscribe` and `unsubscribe`. They work whether the node runs or not."""

import os
from collections.abc import Callable
from typing import TYPE_CHECKING, Annotated, TypeVar

import typer

from protocols.errors import TrustnodeError
from protocols.plurals import counted
from trustnode.blocklists.subscriptions.limits import LONGEST
from trustnode.blocklists.subscriptions.sources import locate, url_named
from trustnode.cli.flags import Answer, Commands, Json
from trustnode.cli.options import Encoding, Where
from trustnode.cli.output import local_time, note, print_json, say
from trustnode.remote import RemoteNode

if TYPE_CHECKING:
    from trustnode.blocklists.subscriptions.subscriptions import Subscription
    from trustnode.daemon.stopped import StoppedNode

commands = Commands()

T = TypeVar("T")
NewSource = Annotated[
    str | None,
    typer.Argument(
        metavar="[URL_OR_FILE]",
        help="Or btn, the community list of PBH-BTN. Again, to refresh. Without one, list them.",
    ),
]
OldSource = Annotated[str, typer.Argument(metavar="URL_OR_FILE", help="Or its name.")]


@commands.command()
def subscribe(
    where: Where, source: NewSource = None, encoding: Encoding = None, as_json: Json = False
) -> None:
    """Block the addresses on a published list, and keep it fresh; show the subscriptions."""
    held = _call(where, lambda node: node.subscriptions())
    if source is not None:
        meant = _parse_source(source, held)
        held = [_call(where, lambda node: node.subscribe(meant, encoding=encoding))]
    if as_json:
        print_json(held if source is None else held[0])
    else:
        for one in held:
            _print_subscription(one)
        if not held:
            say("There are no subscriptions. Add one with `trustnode subscribe URL_OR_FILE`.")
            say("`trustnode subscribe btn` adds the community list of PBH-BTN.")
    if source is not None and (one := held[0])["problem"]:
        outcome = _stopped(one) or f"Its last good copy stands, with {_counts(one)}"
        raise TrustnodeError(f"cannot refresh {one['source']}: {one['problem']}. {outcome}")
    if source is not None and not where.has_node():
        note("No node is running. The list takes effect with `trustnode run`.")


@commands.command()
def unsubscribe(where: Where, source: OldSource) -> Answer:
    """Drop a subscription, with all its entries."""
    held = _call(where, lambda node: node.subscriptions())
    _call(where, lambda node: node.unsubscribe(_parse_source(source, held)))
    yield (left := _call(where, lambda node: node.subscriptions()))
    for gone in {one["source"] for one in held} - {one["source"] for one in left}:
        say(f"Unsubscribed from {gone}.")


def _call(where: Where, method: Callable[["RemoteNode | StoppedNode"], T]) -> T:
    """A lock would turn a starting node away. So none is taken, and such a node is told too."""
    if not where.has_node():
        from trustnode.daemon.stopped import StoppedNode  # slow to import

        result = method(StoppedNode(where.settings()))
        if not where.has_node():
            return result
    return method(RemoteNode(where.connect().data_dir, timeout=2 * LONGEST))


def _parse_source(given: str, held: list["Subscription"]) -> str:
    """Makes a path absolute, since the node has another working directory. A file beats a name."""
    url = url_named(given)
    is_name = url or any(given in (one["source"], one["name"]) for one in held)
    if is_name and not os.path.isfile(given):
        return given
    if url:
        note(f"{given} is a file here. For the published list of that name, give {url}")
    return locate(given)


def _print_subscription(one: "Subscription") -> None:
    read = f", read {local_time(one['fetched_at'])}" if one["fetched_at"] else ""
    say(f"{one['source']}: {_counts(one)}{read}.")
    if one["credit"]:
        say(f"  {one['credit']}.")
    if one["stopped"]:
        say(f"  {_stopped(one)}.")
    if one["first_skip"]:
        say(f"  The first skipped is {one['first_skip']}.")
    if one["problem"]:
        say(f"  The latest refresh failed: {one['problem']}.")
    if one["spared"]:
        say(f"  These local networks stay open, though it lists them: {', '.join(one['spared'])}.")


def _stopped(one: "Subscription") -> str | None:
    return one["stopped"] and f"It blocks nothing until it is back, since {one['stopped']}"


def _counts(one: "Subscription") -> str:
    entries = counted(one["entries"], "entry", "entries")
    return f"{entries}, {counted(one['skipped'], 'line')} skipped"
