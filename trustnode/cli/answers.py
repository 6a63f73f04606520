"""Showing a Trust to a person."""

from collections.abc import Sequence
from math import log2
from typing import Any

from rich.table import Column, Table
from rich.text import Text

from trustnode.cli.output import out, plain, say
from trustnode.cli.peers import Peers, local_time

INCOMPLETE = "Incomplete: ratings may be missing, as when not all managers could be read."

_SHOWN = 10  # raters in each list; --json has them all
_THIN = 2  # evidence below this is thin, here and on the page


def strip(runs: Sequence[dict[str, Any]], width: int = 60) -> Text:
    """The latest runs, oldest first: + good, - bad. Too long a chain is drawn on a log scale."""
    lengths = [run["length"] for run in runs]
    if sum(lengths) > width:
        lengths = [1 + round(log2(length)) for length in lengths]
    text = Text()
    for run, length in zip(runs, lengths, strict=True):
        text.append(("+" if run["good"] else "-") * length, "green" if run["good"] else "bold red")
    return text if len(text) <= width else Text("…") + text[1 - width :]


def figure(trust: dict[str, Any]) -> tuple[Text, str]:
    """The value, and a remark on it. No record, or hardly any, must not look like a good one."""
    value = f"{trust['value']:.3f}"
    if not (trust["raters"] or trust["evidence"]):
        return Text("unknown", "yellow"), f"no ratings; ranks as {value}"
    if trust["evidence"] < _THIN:
        return Text(value, "dim"), "thin evidence"
    return Text(value, "bold"), ""


def print_trust(trust: dict[str, Any], peers: Peers) -> None:
    explanation = trust["explanation"]
    raters = f"{trust['raters']} rater{'s' * (trust['raters'] != 1)}"
    value, remark = figure(trust)
    subject = peers.full(trust["subject"])
    out.print(Text.assemble(subject, "  ", value, remark and f"  ({remark})"))
    basis = f"{trust['model']}, {raters}, evidence {trust['evidence']:.1f}"
    context = f", context {trust['context']}" if "context" in trust else ""
    out.print(plain(basis + context), style="dim")
    if "blocked" in trust:
        ruling = ("Blocked", "bold red") if trust["blocked"] else ("Not blocked", "bold")
        out.print(Text.assemble(ruling, f": {plain(trust['reason'])}."))
        _print_accusers(trust, peers)
    elif listed := trust.get("listed"):
        out.print(f"It is on your {listed} list.", style="bold")
    if not trust["complete"]:
        out.print(INCOMPLETE, style="yellow")
    if summary := explanation.get("summary"):
        out.print(plain(summary))
    if runs := explanation.get("chain"):
        good = sum(run["length"] for run in runs if run["good"])
        bad = sum(run["length"] for run in runs) - good
        out.print(Text.assemble("\nChain  ", strip(runs, 48), f"  {good} good, {bad} bad"))
    for title, name in (("Counted", "counted"), ("Left out", "left_out")):
        if entries := explanation.get(name):
            out.print(f"\n{title}", style="bold")
            out.print(_raters(entries, peers))


def print_standing(standing: dict[str, Any], peers: Peers) -> None:
    accusers = standing["accusers"]
    verdict = f"{accusers or 'no'} rater{' accuses' if accusers < 2 else 's accuse'} it"
    say(f"{standing['subject']}: {verdict}; defenders: {standing['defenders'] or 'none'}.")
    if not standing["complete"]:
        out.print(INCOMPLETE, style="yellow")
    for one in standing["accusations"]:
        say(f"  {_accusation(one, peers)}, in {one['context']}{', lasting' * one['lasting']}")
    if accusers:
        say("Unless it is lasting, an accusation lapses within 30 days. Its rater can retract it.")


def ranking(answers: Sequence[dict[str, Any]], peers: Peers) -> Table:
    numbers = [Column(name, justify="right") for name in ("Trust", "Raters")]
    table = Table(*numbers, Column("Subject", overflow="fold"), "", box=None, pad_edge=False)
    for trust in answers:
        listed = [f"on the {trust['listed']} list"] if trust["listed"] else []
        value, remark = figure(trust)
        subject = peers.full(trust["subject"])
        remarks = filter(None, [*listed, "incomplete" * (not trust["complete"]), remark])
        table.add_row(value, str(trust["raters"]), subject, ", ".join(remarks))
    return table


def _print_accusers(ruling: dict[str, Any], peers: Peers) -> None:
    for one in ruling["accusers"]:
        through = f", through {peers.short(one['through'])}" if one["through"] else ""
        say(f"  {_accusation(one, peers)}{through}")
    if ruling["until"]:
        say(f"  The block lapses on {local_time(ruling['until'])}.")
    elif ruling["basis"]:
        say("  The block lasts until it is retracted.")


def _accusation(one: dict[str, Any], peers: Peers) -> str:
    return (
        f"{peers.short(one['rater'])}: {one['cause'] or 'no cause given'}, {local_time(one['at'])}"
    )


def _raters(entries: Sequence[dict[str, Any]], peers: Peers) -> Table:
    table = Table.grid(Column(no_wrap=True), Column(justify="right"), Column(), padding=(0, 1))
    for entry in entries[:_SHOWN]:
        weight = f"{entry['weight']:.2f}" if "weight" in entry else ""
        table.add_row("  " + peers.short(entry["rater"]), weight, plain(entry.get("reason", "")))
    if len(entries) > _SHOWN:
        table.add_row("", "", f"and {len(entries) - _SHOWN} more; --json lists them")
    return table
