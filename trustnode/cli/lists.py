"""`trustnode allow`, `deny` and `blocklist`, which talk to a running node."""

import json
import os
import re
import sys
import time
from datetime import datetime
from pathlib import Path
from typing import Annotated, Any
from urllib.parse import urlencode

import typer

from overlay.store.datadir import user_path
from protocols.addresses import rated_as
from protocols.batching import batches
from protocols.errors import InvalidInput, shown
from protocols.records.ratings import canonical_context, canonical_subject
from trustnode.api.client import Client
from trustnode.blocking import BLOCKLIST_TOKEN_FILE, STALE_HEADER
from trustnode.cli import output
from trustnode.cli.flags import Commands
from trustnode.cli.options import Json, Where
from trustnode.cli.output import out, plain, print_json, say
from trustnode.cli.peers import Peers, local_time

commands = Commands()

_UNITS = {"s": 1, "m": 60, "h": 3600, "d": 86_400, "w": 7 * 86_400}
_FORMATS = {".p2p": "p2p", ".txt": "plain"}  # by a file's ending
_ALONE = {"without_subscriptions": "true"}
_INDENTED = 50_000  # rulings; more are printed as they come, since parsing them takes much memory
_STALE = (
    "The list is stale: managers are out of reach, so what your friends last said stands until "
    "it lapses. `trustnode status` says why."
)


def _list_command(name: str, text: str) -> None:
    @commands.command(name, help=text)
    def command(
        where: Where,
        target: Annotated[
            str | None,
            typer.Argument(help="A subject, an address or a range. Without one, list them."),
        ] = None,
        note: Annotated[str, typer.Option(metavar="TEXT", help="Why. It stays on this node.")] = "",
        expires: Annotated[
            str | None, typer.Option(metavar="WHEN", help="Such as 12h, 30d or 2031-05-01.")
        ] = None,
        remove: Annotated[bool, typer.Option("--remove", help="Take it off the list.")] = False,
        as_json: Json = False,
    ) -> None:
        if target is None and (remove or note or expires):
            raise InvalidInput("name a subject, an address or a range")
        end = _when(expires)
        node = where.connect()
        peers = Peers(node)
        target = target and peers.subject(target)
        entry = {"list": name, "target": target, "note": note, "expires": end}
        if target is None:
            entries = _on_list(node, name)
        elif remove:
            entries = _remove(node, name, target)
        else:
            entries = node.call("POST", "/v1/lists?brief=true", entry)
        if as_json:
            print_json(entries if target is None else _on_list(node, name))
        elif remove:
            for removed in entries:
                say(f"Took {removed['target']} off the {name} list.")
        else:
            _print_entries(name, entries, peers)


_list_command("allow", "Never block a subject or range, and prefer it; show the allow list.")
_list_command("deny", "Always block a subject or range, and never choose it; show the deny list.")


@commands.command()
def blocklist(
    where: Where,
    form: Annotated[
        str | None,
        typer.Option("--format", metavar="dat|p2p|plain", show_default="by --output, else dat"),
    ] = None,
    path: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="FILE", help="Replace this file.")
    ] = None,
    url: Annotated[bool, typer.Option("--url", help="Print the URL for a client to load.")] = False,
    context: Annotated[
        str | None, typer.Option(help="Use its ratings alone.", show_default="bittorrent, default")
    ] = None,
    alone: Annotated[
        bool, typer.Option("--without-subscriptions", help="Leave out subscribed lists.")
    ] = False,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON, with reasons.")] = False,
) -> None:
    """Write the distrusted addresses, for clients and firewalls that cannot embed a node."""
    form = "json" if as_json else form or _FORMATS.get(path.suffix.lower() if path else "", "dat")
    if url and (path or form == "json"):
        raise typer.BadParameter("--url goes with neither --output nor --json")
    node = where.connect()
    query = {"format": form} | ({} if context is None else {"context": canonical_context(context)})
    query |= _ALONE if alone else {}
    if url:
        print(_url(node, query))
        return
    if path and form == "json":  # only the text formats fail where the list is not known
        node.fetch("GET", f"/v1/blocklist?{urlencode(query | _ALONE | {'format': 'dat'})}")
    content = node.fetch("GET", f"/v1/blocklist?{urlencode(query)}")
    count = content.count(b'{"subject": ' if form == "json" else b"\n")
    if node.headers.get(STALE_HEADER) == "true":
        output.note(_STALE)
    if path:
        _replace(user_path(path, "--output"), content)
        output.note(f"Wrote {count} address{'es or ranges' * (count != 1)} to {path}.")
    elif form == "json" and count <= _INDENTED:
        print_json(json.loads(content))
    else:
        for part in batches(content, 1 << 20):  # it is ASCII
            sys.stdout.write(bytes(part).decode())
        if not count:
            output.note("The list is empty.")


def _url(node: Client, query: dict[str, str]) -> str:
    """The URL can be had in an outage too, when the list itself cannot."""
    from trustnode.blocking.formats import check_format

    check_format(query["format"])
    quickest = urlencode(query | _ALONE | {"format": "json"})
    node.fetch("GET", f"/v1/blocklist?{quickest}")  # which makes the token
    token = (node.directory / BLOCKLIST_TOKEN_FILE).read_text().strip()
    return f"http://{node.address}/v1/blocklist?{urlencode(query | {'token': token})}"


def _replace(path: Path, content: bytes) -> None:
    """A client that reads the file meanwhile sees the old list or the new, never half of one."""
    try:
        if path.exists() and not path.is_file():
            path.write_bytes(content)
            return
        real = path.resolve()
        draft = real.with_name(f".{real.name}.{os.getpid()}")
        try:
            draft.write_bytes(content)
            if real.exists():
                draft.chmod(real.stat().st_mode)
            draft.replace(real)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise InvalidInput(f"cannot write {path}: {error.strerror}") from None


def _on_list(node: Client, name: str, query: str = "") -> list[dict[str, Any]]:
    return [entry for entry in node.call("GET", f"/v1/lists?{query}") if entry["list"] == name]


def _remove(node: Client, name: str, target: str) -> list[dict[str, Any]]:
    """Returns the entries that it removed."""
    target = canonical_subject(target, "target")
    entries = _on_list(node, name, urlencode({"target": target}))
    if not entries:
        raise InvalidInput(f"{rated_as(target)} is not an entry of the {name} list")
    for entry in entries:
        node.call("DELETE", f"/v1/lists?{urlencode({'target': entry['target'], 'brief': 'true'})}")
    return entries


def _when(text: str | None) -> float | None:
    """A date with no zone is in local time."""
    if text is None:
        return None
    text = text.strip()
    if span := re.fullmatch(r"(\d+(?:\.\d+)?) ?([smhdw])", text):
        return time.time() + float(span[1]) * _UNITS[span[2]]
    try:
        return float(text) if len(text) > 8 and text.isdigit() else _date(text)
    except (ValueError, OverflowError):
        raise InvalidInput(
            f"--expires takes a span such as 90m, 12h or 30d, or a date such as 2031-05-01, "
            f"not {shown(text)}"
        ) from None


def _date(text: str) -> float:
    return datetime.fromisoformat(text).timestamp()


def _print_entries(name: str, entries: list[dict[str, Any]], peers: Peers) -> None:
    from rich.table import Column, Table

    table = Table(Column("Target", overflow="fold"), "Expires", "Note", box=None, pad_edge=False)
    for entry in entries:
        until = local_time(entry["expires"]) if entry["expires"] else "never"
        table.add_row(peers.full(entry["target"]), until, plain(entry["note"]))
    out.print(table if entries else f"The {name} list is empty.")
