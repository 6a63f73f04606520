"""`trustnode pin`, `vouch`, `friends` and `name`, which talk to a running node."""

from typing import Annotated, Any

import typer
from rich.table import Column, Table

from protocols.errors import InvalidInput
from protocols.identity import SHORT_ID
from trustnode.cli.flags import Commands
from trustnode.cli.options import Json, Where
from trustnode.cli.output import note, out, print_json
from trustnode.cli.peers import Peers

commands = Commands()

Rater = Annotated[
    str | None,
    typer.Argument(help="Its peer ID, the first digits, or its name. Without one, list them."),
]
Remove = Annotated[bool, typer.Option("--remove", help="Take it back.")]


@commands.command()
def pin(where: Where, rater: Rater = None, remove: Remove = False, as_json: Json = False) -> None:
    """Believe a rater that you know to be honest, in private; and list those you believe."""
    pinned, peers = _change(where, "/v1/pins", rater, remove)
    _print(pinned, peers, "No rater is pinned.", as_json)


@commands.command()
def vouch(where: Where, rater: Rater = None, remove: Remove = False, as_json: Json = False) -> None:
    """Pin a rater in public, so that those who believe you hear its accusations too."""
    answer, peers = _change(where, "/v1/vouches", rater, remove)
    vouched = answer if rater is None else answer["vouched"]
    if rater is not None and not answer["published"]:
        note("Saved. The node publishes it when managers that keep vouches are in reach.")
    _print(vouched, peers, "You vouch for nobody.", as_json)


@commands.command()
def friends(where: Where, as_json: Json = False) -> None:
    """Show whose accusations reach you, through whom, and what is silenced, held or cut off."""
    node = where.connect()
    web = node.call("GET", "/v1/friends")
    if as_json:
        print_json(web)
        return
    peers = Peers(node)
    table = Table("Rater", Column("Accusations", justify="right"), "", box=None, pad_edge=False)
    for friend in web:
        if friend["silenced"]:
            how = f"silenced: {friend['silenced']}"
        elif friend["through"]:
            how = f"{friend['steps']} steps away, through {peers.short(friend['through'])}"
        else:
            how = "you vouch for it" if friend["vouched"] else "pinned"
        how = "\n".join([how, *friend["warnings"]])
        if friend["held"]:
            how += f"\n`trustnode accept {friend['rater'][:SHORT_ID]}` lets the held bans in"
        table.add_row(peers.short(friend["rater"]), f"{friend['accusations']:,}", how)
    out.print(table if web else "You have no friends yet: `trustnode vouch` adds one.")


@commands.command()
def accept(
    where: Where,
    rater: Annotated[str, typer.Argument(help="Its peer ID, the first digits, or its name.")],
    as_json: Json = False,
) -> None:
    """Let in a friend's bans that were held because so many came at once."""
    answer = where.connect().call("POST", "/v1/accept", {"rater": rater})
    if as_json:
        print_json(answer)
    elif count := answer["accepted"]:
        out.print(f"Let in {count:,} held ban{'s' * (count != 1)}.")
    else:
        out.print("None of its bans were held.")


@commands.command()
def name(
    where: Where,
    rater: Rater = None,
    name: Annotated[str | None, typer.Argument(help="It stays on this node.")] = None,
    remove: Remove = False,
    as_json: Json = False,
) -> None:
    """Give a peer a name, which is shown and accepted in place of its ID."""
    if remove and name is not None:
        raise typer.BadParameter("--remove takes the peer alone")
    if rater is not None and name is None and not remove:
        raise InvalidInput("give the name after the peer, or --remove")
    names, peers = _change(where, "/v1/names", rater, remove, name=name)
    peers.names = names
    _print(names, peers, "No peer has a name.", as_json)


def _change(
    where: Where, path: str, rater: str | None, remove: bool, **more: object
) -> tuple[Any, Peers]:
    node = where.connect()
    peers = Peers(node)
    if remove:
        return node.call("DELETE", f"{path}?rater={peers.id_of(rater or '')}"), peers
    if rater is None:
        return node.call("GET", path), peers
    return node.call("POST", path, {"rater": rater, **more}), peers


def _print(raters: Any, peers: Peers, if_none: str, as_json: bool) -> None:
    if as_json:
        print_json(raters)
    else:
        out.print("\n".join(map(peers.full, raters)) or if_none, soft_wrap=True)
