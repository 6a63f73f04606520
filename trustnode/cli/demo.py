"""`trustnode demo`."""

from collections import Counter
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

import typer
from rich.table import Column, Table

from trustnode.cli.answers import strip
from trustnode.cli.file_options import FileOptions, load
from trustnode.cli.flags import Commands
from trustnode.cli.options import Json
from trustnode.cli.output import note, out, plain, print_json, progress
from trustnode.ratings_file import ReadOptions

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

    if bittorrent and ratings is not None:
        raise typer.BadParameter("--bittorrent and --ratings are two demos; choose one")
    if bittorrent:
        from trustnode.lab.swarm_demo import run_swarm_demo

        result = uvloop.run(run_swarm_demo(note))
        (print_json if as_json else _print_swarm)(result)
        if not result["intact"]:
            raise typer.Exit(1)
    elif ratings is not None:
        _replay(ratings, options, nodes, models or ["vantage", "runtrust"], as_json)
    else:
        (print_json if as_json else _print_market)(uvloop.run(run_demo(note)))


def _print_market(market: dict[str, Any]) -> None:
    from trustnode.lab.demo import GAMMA

    peers = market["peers"]
    titles = {"runtrust": "runtrust", "vantage": "vantage", "later": "vantage\nagain"}
    numbers = [Column(title, justify="right") for title in ("Served\nwell", *titles.values())]
    table = Table("Peer", *numbers, "Filtered chain\n(+ good, - bad)", box=None, pad_edge=False)
    for peer in peers:
        answers = [peer["trust"][name] for name in titles]
        values = [f"{trust['value']:.2f}" + "?" * (not trust["complete"]) for trust in answers]
        chain = strip(answers[0]["explanation"]["chain"], 26)
        table.add_row(peer["name"], f"{peer['served_well']:.0%}", *values, chain)
    out.print(
        "", table, "\nSlanderers serve well, but rate the opposite of what they got.", sep="\n"
    )
    names = {peer["id"]: peer["name"] for peer in peers}
    for name, verb in (("runtrust", f"(γ = {GAMMA}) filtered out"), ("later", "then discounted")):
        explanations = [peer["trust"][name]["explanation"] for peer in peers]
        left = Counter(e["rater"] for each in explanations for e in each.get("left_out", ()))
        often = ", ".join(f"{names[rater]} ({times}×)" for rater, times in left.most_common(2))
        model = peers[0]["trust"][name]["model"]
        out.print(f"Most often, {model} {verb} {often or 'nobody'}.", soft_wrap=True)


def _replay(path: Path, options: ReadOptions, nodes: int, models: list[str], as_json: bool) -> None:
    import uvloop

    from protocols.models import make_model
    from trustnode.lab.replay import CHECKS, replay_file

    models = [make_model(model, {}).name for model in models]
    rows = load(path, options).rows
    checks = min(CHECKS, len({(row.subject, row.context) for row in rows}))
    with progress("Ratings, then checks", len(rows) + checks) as advance:
        result = uvloop.run(replay_file(rows, models, nodes, checks, advance))
    if as_json:
        print_json(asdict(result))
    else:
        table = Table("Most rated", "Raters", *models, box=None, pad_edge=False)
        for entry in result.most_rated:
            values = (f"{entry[model]:.3f}" for model in models)
            table.add_row(plain(entry["subject"]), str(entry["raters"]), *values)
        out.print(f"{result.ratings} ratings by {result.raters} raters went through {nodes} nodes.")
        out.print("", table, "", sep="\n")
        out.print(f"Subjects checked against a Ledger: {result.subjects_checked}")
        out.print(f"Mismatches: {result.mismatches}")
        for example in result.examples:
            out.print(plain(example))
    if result.mismatches:
        raise typer.Exit(1)


def _print_swarm(result: dict[str, Any]) -> None:
    without = result["corrupt_bytes_without"]
    shared = result["corrupt_bytes_with"]
    fall = f" ({1 - shared / without:.0%} less)" if without else ""
    out.print("", _swarm_table(result), "", sep="\n")
    out.print(f"Corrupt bytes after the first downloader: {without:,} → {shared:,}{fall}")
    out.print(
        f"Honest seeders blocked, with {result['slanderers']} raters slandering them: "
        f"{result['honest_blocked']}"
    )
    out.print(f"Every file intact: {'yes' if result['intact'] else 'NO'}")


def _swarm_table(result: dict[str, Any]) -> Table:
    names = ["Downloader", "Transport", "Friends"]
    names += ["Corrupt bytes\nwithout", "With the\noverlay", "Poisoners\nkept out"]
    table = Table(*(Column(name, justify="right") for name in names), box=None, pad_edge=False)
    rows = zip(result["friends"], result["without"], result["with"], strict=True)
    for number, (friends, alone, shared) in enumerate(rows, 1):
        used = sorted({*alone["transports_used"], *shared["transports_used"]})
        corrupt = (f"{one['corrupt_bytes']:,}" for one in (alone, shared))
        kept_out = f"{shared['poisoners_kept_out']} of {result['poisoners']}"
        named = ", ".join(map(str, friends))
        table.add_row(str(number), ", ".join(used), named, *corrupt, kept_out)
    return table
