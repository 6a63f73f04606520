"""Shows the evidence of our own bans to a person."""

from collections.abc import Sequence
from typing import Any

from rich.filesize import decimal
from rich.text import Text

from protocols.addresses import network_of, within
from trustnode.cli.output import local_time, out, plain, say

_SHOWN = 3  # bans


def paused_range(answer: dict[str, Any]) -> str | None:
    """Returns the paused range that holds the subject, unless the node blocks or allows that."""
    asked = network_of(answer["subject"])
    if not asked or answer["blocked"] or answer["listed"]:
        return None
    for one in answer["ban_evidence"]:
        is_paused = (one["outcome"], one["state"]) == ("paused", "in_force")
        if is_paused and (network := network_of(one["subject"])) and within(asked, network):
            return str(network)
    return None


def print_evidence(bans: Sequence[dict[str, Any]]) -> None:
    for evidence in bans[:_SHOWN]:
        _print_ban(evidence)
    if len(bans) > _SHOWN:
        out.print("\n--json shows the evidence of more bans.", style="dim")


def _print_ban(evidence: dict[str, Any]) -> None:
    title = f"{evidence['subject'].removeprefix('ip:')} was {evidence['outcome']}"
    why = f" on {local_time(evidence['at'])}: {evidence['reason']}."
    out.print(Text.assemble("\n", (plain(title), "bold"), plain(why)), soft_wrap=True)
    say(f"  {evidence['status']}")
    if evidence["until"] and evidence["state"] == "in_force":
        say(f"  It ends on {local_time(evidence['until'])}.")
    for one in evidence["dealings"]:
        say(f"  Torrent  {one['torrent'] or '(no name)'}")
        if one["host"] != evidence["subject"]:
            say(f"    Host     {one['host'].removeprefix('ip:')}")
        say(f"    Sent     {decimal(one['sent'])}; you hold {decimal(one['held'])}")
        say(f"    Claimed  {one['progress']:.1%}")
        say(f"    Program  {one['program'] or '(no name)'}")
        say(f"    Seen     {_exact(one['first_seen'])} to {_exact(one['last_seen'])}")
    if evidence["tests"]:
        say(f"  Tested   {', '.join(map(_exact, evidence['tests']))}")
    if evidence["lost"]:
        say(f"  Lost     {decimal(evidence['lost'])}")


def _exact(seconds: float) -> str:
    return local_time(seconds, exact=True)
