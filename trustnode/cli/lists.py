"""Defines `trustnode allow`, `deny` and `blocklist`."""

import os
import sys
import time
from pathlib import Path
from typing import Annotated

import msgspec
import typer

from overlay.store.datadir import user_path
from protocols.errors import InvalidInput
from trustnode.cli.flags import Commands, Json
from trustnode.cli.options import Remove, Running, parse_expiry
from trustnode.cli.output import local_time, note, plain, print_json, print_table, say

commands = Commands()

_FORMATS = {".p2p": "p2p", ".txt": "plain"}  # by a file's ending
_INDENTED = 50_000  # rulings; more are printed as they come, to save memory
_STALE = (
    "The list is stale: managers are out of reach, so what your friends last said stands until "
    "it lapses. `trustnode status` says why."
)


def _add_list_command(name: str, text: str) -> None:
    @commands.command(name, help=text)
    def command(
        node: Running,
        target: Annotated[
            str | None,
            typer.Argument(help="A subject, an address or a range. Without one, list them."),
        ] = None,
        note: Annotated[str, typer.Option(metavar="TEXT", help="Why. It stays on this node.")] = "",
        expires: Annotated[
            str | None, typer.Option(metavar="WHEN", help="Such as 12h, 30d or 2031-05-01.")
        ] = None,
        remove: Remove = False,
        as_json: Json = False,
    ) -> None:
        if target is None:
            if remove or note or expires:
                raise InvalidInput("name a subject, an address or a range")
            entries = node.entries(name)
        elif remove:
            entries = node.unlist(node.parse_subject(target), only=name)
        else:
            add = node.allow if name == "allow" else node.deny
            end = None if expires is None else parse_expiry(expires, time.time())
            entries = add(node.parse_subject(target), note=note, expires=end)
        if as_json:
            print_json(entries if target is None else node.entries(name))
        elif remove:
            for entry in entries:
                say(f"Took {entry.target} off the {name} list.")
        else:
            rows = []
            for entry in entries:
                until = local_time(entry.expires) if entry.expires else "never"
                rows.append((node.full_name(entry.target), until, plain(entry.note)))
            print_table(["Target", "Expires", "Note"], rows, if_empty=f"The {name} list is empty.")


_add_list_command("allow", "Never block a subject or range, and prefer it; show the allow list.")
_add_list_command("deny", "Always block a subject or range, and never choose it; show that list.")


@commands.command()
def blocklist(
    node: Running,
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
    query = {"format": form, "context": context, "without_subscriptions": alone}
    if url:
        if path or form == "json":
            raise typer.BadParameter("--url goes with neither --output nor --json")
        print(node.blocklist_url(**query))
        return
    content, is_stale = node.blocklist_file(**query, only_if_known=path is not None)
    if is_stale:
        note(_STALE)
    if form == "json":
        count = len(msgspec.json.decode(content, type=list[msgspec.Raw]))
    else:
        count = content.count(b"\n")
    if path:
        _replace(user_path(path, "--output"), content)
        note(f"Wrote {count} address{'es or ranges' * (count != 1)} to {path}.")
    elif form == "json" and count <= _INDENTED:
        print_json(msgspec.json.decode(content))
    elif count:
        sys.stdout.buffer.write(content)
        sys.stdout.flush()
    else:
        note("The list is empty.")


def _replace(path: Path, content: bytes) -> None:
    """A client that reads the file meanwhile sees the old list or the new, never half of one."""
    try:
        if path.exists() and not path.is_file():  # such as a pipe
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
