"""Defines the events, and words a batch of them as one message that the usual services can show.

No event holds text from a peer or a client, a torrent's name or hash, or our name for a friend.
"""

import re
from collections.abc import Sequence
from typing import Literal

from msgspec import Struct, to_builtins

from protocols.identity import SHORT_ID
from protocols.plurals import counted

MAX_EVENTS = 10  # in a message; their lines then fit the 2,000 characters that Discord takes
_MAX_QUOTED = 80  # characters

Trouble = Literal["unreachable", "refusing", "silent"]

_DEEDS = {"drain": "draining", "corrupt": "sending corrupt data"}
_TROUBLES = {
    "unreachable": "it does not answer as it should",
    "refusing": "it turns the watcher away",
    "silent": "its watcher has fallen silent",
}


class ConvictionEvent(Struct, tag_field="event", tag="conviction"):
    subject: str
    cause: str

    def line(self) -> str:
        return f"Convicted {_quoted(self.subject.removeprefix('ip:'))} of {_DEEDS[self.cause]}."


class FloodEvent(Struct, tag_field="event", tag="flood_held"):
    rater: str
    held: int

    def line(self) -> str:
        short = self.rater[:SHORT_ID]
        return (
            f"Holding {counted(self.held, 'ban')} by your friend {short}, who sent a flood. "
            f"`trustnode accept {short}` lets them in."
        )


class ClientDownEvent(Struct, tag_field="event", tag="client_down"):
    kind: str
    url: str
    why: Trouble

    def line(self) -> str:
        return f"{_client(self.kind, self.url)} is down: {_TROUBLES[self.why]}."


class ClientBackEvent(Struct, tag_field="event", tag="client_back"):
    kind: str
    url: str

    def line(self) -> str:
        return f"{_client(self.kind, self.url)} is back."


WebhookEvent = ConvictionEvent | FloodEvent | ClientDownEvent | ClientBackEvent


def message_of(node: str, events: Sequence[WebhookEvent]) -> dict[str, object]:
    """Returns the JSON. It names the first events, and counts the rest."""
    named, omitted = events[:MAX_EVENTS], max(0, len(events) - MAX_EVENTS)
    lines = [event.line() for event in named]
    if omitted:
        lines.append(f"And {omitted:,} more; see the node's page.")
    text = "\n".join(lines)
    return {
        "node": node,
        "events": to_builtins(named),
        "omitted": omitted,
        "title": f"trustnode {node[:SHORT_ID]}",  # for ntfy and Gotify, which show plain text
        "message": text.replace("`", ""),
        "text": text,  # for Slack
        "content": text,  # for Discord
        "allowed_mentions": {"parse": []},
    }


def _client(kind: str, url: str) -> str:
    """Leaves out the scheme, so that no chat fetches the client's page for a preview."""
    return f"{kind} at {_quoted(url.split('://', 1)[-1])}"


def _quoted(text: str) -> str:
    """Returns it as code, so that no `:100:` is an emoji, with nothing that could end the code."""
    return "`" + re.sub(r"[^\w.:/\[\]~%-]", "?", text[:_MAX_QUOTED], flags=re.ASCII) + "`"
