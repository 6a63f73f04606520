"""Defines `trustnode demo`."""

from collections import Counter
from pathlib import Path
from typing import Annotated, Any

import typer

from protocols.models import make_model
from trustnode.cli.answers import strip
from trustnode.cli.file_options import FileOptions, load
from trustnode.cli.flags import Commands
from trustnode.cli.lab_tables import table_of
from trustnode.cli.options import Json
from trustnode.cli.output import note, out, plain, print_json, progress

commands = Commands()


@commands.command()
def demo(
    options: FileOptions,
    ratings: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Replay this file, and check the answers.")
    ] = None,
    nodes: Annotated[int, typer.Option(min=2, max=128, help="Nodes, with --ratings.")] = 16,
    models: Annotated[
        list[str] | None,
        typer.Option("--model", metavar="NAME", help="A model to check, with --ratings."),
    ] = None,
    bittorrent: Annotated[
        bool, typer.Option("--bittorrent", help="Real BitTorrent clients, with poisoners.")
    ] = False,
    as_json: Json = False,
) -> None:
    """Start a local network with cheats and liars in it, and see what a newcomer learns."""
    import uvloop

    from trustnode.lab.demo import run_demo
    from trustnode.lab.replay import replay_file, steps_of

    if bittorrent and ratings is not None:
        raise typer.BadParameter("--bittorrent and --ratings are two demos; choose one")
    if bittorrent:
        from trustnode.lab.swarm_demo import run_swarm_demo

        result, show = uvloop.run(run_swarm_demo(note)), _print_swarm
    elif ratings is not None:
        names = [make_model(model, {}).name for model in models or ["vantage", "runtrust"]]
        rows = load(ratings, options).rows
        with progress("Ratings, then checks", steps_of(rows)) as advance:
            result, show = uvloop.run(replay_file(rows, names, nodes, advance)), _print_replay
    else:
        result, show = uvloop.run(run_demo(note)), _print_market
    (print_json if as_json else show)(result)
    if result.get("mismatches") or not result.get("intact", True):
        raise typer.Exit(1)


def _print_table(rows: list[dict[str, Any]]) -> None:
    out.print("", table_of(rows, box=None, pad_edge=False), "", sep="\n")


def _print_market(result: dict[str, Any]) -> None:
    from trustnode.lab.demo import GAMMA

    peers = result["peers"]
    titles = {"runtrust": "runtrust", "vantage": "vantage", "later": "vantage\nagain"}
    rows = []
    for peer in peers:
        row = {"Peer": peer["name"], "Served\nwell": f"{peer['served_well']:.0%}"}
        for name, trust in peer["trust"].items():
            row[titles[name]] = f"{trust['value']:.2f}" + "?" * (not trust["complete"])
        chain = strip(peer["trust"]["runtrust"]["explanation"]["chain"], 26)
        rows.append(row | {"Filtered chain\n(+ good, - bad)": chain})
    _print_table(rows)
    out.print("Slanderers serve well, but rate the opposite of what they got.")
    names = {peer["id"]: peer["name"] for peer in peers}
    for name, verb in (("runtrust", f"(γ = {GAMMA}) filtered out"), ("later", "then discounted")):
        explanations = [peer["trust"][name]["explanation"] for peer in peers]
        left = Counter(e["rater"] for each in explanations for e in each.get("left_out", ()))
        often = ", ".join(f"{names[rater]} ({times}×)" for rater, times in left.most_common(2))
        model = peers[0]["trust"][name]["model"]
        out.print(f"Most often, {model} {verb} {often or 'nobody'}.", soft_wrap=True)


def _print_replay(result: dict[str, Any]) -> None:
    out.print("{ratings} ratings by {raters} raters went through {nodes} nodes.".format_map(result))
    rows = [
        {"Most rated": plain(entry["subject"]), "Raters": str(entry["raters"])}
        | {model: f"{entry[model]:.3f}" for model in result["models"]}
        for entry in result["most_rated"]
    ]
    _print_table(rows)
    out.print(f"Subjects checked against a Ledger: {result['subjects_checked']}")
    out.print(f"Mismatches: {result['mismatches']}", *map(plain, result["examples"]), sep="\n")


def _print_swarm(result: dict[str, Any]) -> None:
    downloaders = zip(result["friends"], result["without"], result["with"], strict=True)
    rows = [
        {
            "Downloader": str(number),
            "Transport": ", ".join(sorted({*alone["transports_used"], *shared["transports_used"]})),
            "Friends": ", ".join(map(str, friends)),
            "Corrupt bytes\nwithout": f"{alone['corrupt_bytes']:,}",
            "With the\noverlay": f"{shared['corrupt_bytes']:,}",
            "Poisoners\nkept out": f"{shared['poisoners_kept_out']} of {result['poisoners']}",
        }
        for number, (friends, alone, shared) in enumerate(downloaders, 1)
    ]
    _print_table(rows)
    before, after = result["corrupt_bytes_without"], result["corrupt_bytes_with"]
    fall = f" ({1 - after / before:.0%} less)" if before else ""
    out.print(f"Corrupt bytes after the first downloader: {before:,} → {after:,}{fall}")
    slandered = f"with {result['slanderers']} raters slandering them"
    out.print(f"Honest seeders blocked, {slandered}: {result['honest_blocked']}")
    out.print(f"Every file intact: {'yes' if result['intact'] else 'NO'}")
