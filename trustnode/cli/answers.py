"""Shows trust values and rulings to a person."""

from collections.abc import Mapping, Sequence
from math import log2
from typing import Any

from rich.table import Column, Table
from rich.text import Text

from protocols.plurals import counted
from trustnode.answers import Trust
from trustnode.cli.client import CommandClient
from trustnode.cli.evidence import paused_range, print_evidence
from trustnode.cli.output import local_time, out, plain, print_table, say

_INCOMPLETE = "Incomplete: ratings may be missing, as when not all managers could be read."

_SHOWN = 10  # raters in each list; --json has them all
_THIN = 2  # evidence below this is thin, here and on the page


def strip(runs: Sequence[dict[str, Any]], width: int = 60) -> Text:
    """Draws the latest runs, oldest first: + is good and - is bad. Long ones get a log scale."""
    lengths = [run["length"] for run in runs]
    if sum(lengths) > width:
        lengths = [1 + round(log2(length)) for length in lengths]
    text = Text()
    for run, length in zip(runs, lengths, strict=True):
        text.append(("+" if run["good"] else "-") * length, "green" if run["good"] else "bold red")
    return text if len(text) <= width else Text("…") + text[1 - width :]


def _figure(trust: dict[str, Any]) -> tuple[Text, str]:
    """Returns the value and a remark, so that a thin record never looks like a good one."""
    value = f"{trust['value']:.3f}"
    if not (trust["raters"] or trust["evidence"]):
        return Text("unknown", "yellow"), f"no ratings; ranks as {value}"
    if trust["evidence"] < _THIN:
        return Text(value, "dim"), "thin evidence"
    return Text(value, "bold"), ""


def print_trust(trust: dict[str, Any], node: CommandClient) -> None:
    if "blocked" in trust:
        _print_ruling(trust, node)
        print_evidence(trust["ban_evidence"])
        out.print()
    explanation = trust["explanation"]
    value, remark = _figure(trust)
    subject = node.full_name(trust["subject"])
    out.print(Text.assemble(subject, "  ", value, remark and f"  ({remark})"))
    basis = (
        f"{trust['model']}, {counted(trust['raters'], 'rater')}, evidence {trust['evidence']:.1f}"
    )
    context = f", context {trust['context']}" if "context" in trust else ""
    out.print(plain(basis + context), style="dim")
    if "blocked" not in trust and (listed := trust.get("listed")):
        out.print(f"It is on your {listed} list.", style="bold")
    if not trust["complete"]:
        out.print(_INCOMPLETE, style="yellow")
    if summary := explanation.get("summary"):
        out.print(plain(summary))
    if runs := explanation.get("chain"):
        good = sum(run["length"] for run in runs if run["good"])
        bad = sum(run["length"] for run in runs) - good
        out.print(Text.assemble("\nChain  ", strip(runs, 48), f"  {good} good, {bad} bad"))
    for title, name in (("Counted", "counted"), ("Left out", "left_out")):
        if entries := explanation.get(name):
            out.print(f"\n{title}", style="bold")
            out.print(_raters(entries, node))


def print_standing(standing: Mapping[str, Any], node: CommandClient) -> None:
    accusers = standing["accusers"]
    verdict = f"{accusers or 'no'} rater{' accuses' if accusers < 2 else 's accuse'} it"
    say(f"{standing['subject']}: {verdict}; defenders: {standing['defenders'] or 'none'}.")
    if not standing["complete"]:
        out.print(_INCOMPLETE, style="yellow")
    for one in standing["accusations"]:
        say(f"  {_accusation(one, node)}, in {one['context']}{', lasting' * one['lasting']}")
    if accusers:
        say("Unless it is lasting, an accusation lapses within 30 days. Its rater can retract it.")


def print_ranking(answers: Sequence[Trust], node: CommandClient) -> None:
    rows = []
    for trust in answers:
        value, remark = _figure(vars(trust))
        listed = trust.listed and f"on the {trust.listed} list"
        remarks = ", ".join(filter(None, [listed, "incomplete" * (not trust.complete), remark]))
        rows.append((value, str(trust.raters), node.full_name(trust.subject), remarks))
    print_table(["Trust", "Raters", "Subject", ""], rows, numbers=["Trust", "Raters"])


def _print_ruling(ruling: dict[str, Any], node: CommandClient) -> None:
    verdict = ("Blocked", "bold red") if ruling["blocked"] else ("Not blocked", "bold")
    reason = ruling["reason"]
    if paused := paused_range(ruling):
        verdict = "Paused", "bold yellow"
        reason = f"your watcher or guard refuses {paused}, though it is not on the block list"
    out.print(Text.assemble(verdict, f": {plain(reason)}."))
    for one in ruling["accusers"]:
        through = f", through {node.short_name(one['through'])}" if one["through"] else ""
        say(f"  {_accusation(one, node)}{through}")
    if ruling["until"]:
        say(f"  The block lapses on {local_time(ruling['until'])}.")
    elif ruling["basis"]:
        say("  The block lasts until it is retracted.")


def _accusation(one: dict[str, Any], node: CommandClient) -> str:
    cause = one["cause"] or "no cause given"
    return f"{node.short_name(one['rater'])}: {cause}, {local_time(one['at'])}"


def _raters(entries: Sequence[dict[str, Any]], node: CommandClient) -> Table:
    table = Table.grid(Column(no_wrap=True), Column(justify="right"), Column(), padding=(0, 1))
    for entry in entries[:_SHOWN]:
        weight = f"{entry['weight']:.2f}" if "weight" in entry else ""
        table.add_row(
            "  " + node.short_name(entry["rater"]), weight, plain(entry.get("reason", ""))
        )
    if len(entries) > _SHOWN:
        table.add_row("", "", f"and {len(entries) - _SHOWN} more; --json lists them")
    return table
