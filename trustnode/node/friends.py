"""The raters that the user believes, and what it calls peers. Only vouches leave the node."""

import re
import unicodedata
from collections.abc import Callable, Iterable
from typing import Annotated, TypedDict

from attrs import define

from overlay.store.card import Card
from overlay.store.notes import Notes
from protocols.addresses import looks_like_address
from protocols.bans import web
from protocols.errors import InvalidInput, shown
from protocols.identity import as_peer_id
from protocols.limits import MAX_VOUCHES
from protocols.records.ratings import canonical_subject
from trustnode.blocking.warnings import warnings_of
from trustnode.fields import Count, PeerId, about

MAX_NAME = 64  # characters

_PREFIX = re.compile(r"[0-9a-f]{4,39}")


class Friend(TypedDict):
    rater: PeerId
    name: str | None
    vouched: Annotated[bool, about("You vouch for it")]
    steps: Annotated[int | None, about("1 if you pinned it, and up to 4; null if it is silenced")]
    through: Annotated[PeerId | None, about("The pinned rater whose vouching leads to it")]
    accusations: Annotated[Count, about("Of its accusations, those that reach you")]
    silenced: Annotated[str | None, about("Why it is not heard")]
    held: Annotated[Count, about("Its bans that came in a flood, and wait for you to accept them")]
    cut: Annotated[Count, about("Its bans that are beyond its share")]
    unheard: Annotated[Count, about("Raters that it vouches for, who are beyond a bound")]
    warnings: Annotated[list[str], about("Those three in words, and what is amiss with it")]


@define(slots=False)
class Friends:
    _me: str
    _notes: Notes
    _card: Card
    _met: Callable[[], Iterable[str]]  # the IDs of peers and raters

    def __attrs_post_init__(self) -> None:
        self.names: dict[str, str] = self._notes.read("name")  # replaced, never altered
        self.pins = frozenset(self._notes.read("pin"))  # the private ones
        self.watchers: list[Callable[[], None]] = []  # told when pins or names change

    @property
    def pinned(self) -> frozenset[str]:
        return self.pins.union(self._card.vouches)

    @property
    def vouched(self) -> frozenset[str]:
        return frozenset(self._card.vouches)

    def pin(self, rater: str) -> None:
        self._set_pin(self.id_of(rater), True)

    def unpin(self, rater: str) -> None:
        rater = self.id_of(rater)
        self._card.set_vouch(rater, False)
        self._set_pin(rater, False)

    def set_vouch(self, rater: str, vouched: bool) -> None:
        rater = self.id_of(rater)
        if rater == self._me:
            raise InvalidInput("nobody vouches for themselves: that is this node's own ID")
        if vouched and len(self.vouched - {rater}) >= MAX_VOUCHES:
            raise InvalidInput(f"a bulletin has room for {MAX_VOUCHES:,} vouches; take one back")
        self._card.set_vouch(rater, vouched)

    def set_name(self, rater: str, name: str | None) -> None:
        rater = self.id_of(rater)
        if name is not None:
            name = _checked(name)
            if self._named(name) not in (None, rater):
                raise InvalidInput(f"{name!r} is already your name for {self._named(name)}")
        self._notes.write("name", rater, name)
        self.names = self._notes.read("name")
        self._tell()

    def id_of(self, rater: str) -> str:
        """From a peer ID, its name, or the first digits of just one ID that this node has met."""
        text = canonical_subject(rater, "rater")
        if found := (text if as_peer_id(text) else self._named(text)):
            return found
        if not _PREFIX.fullmatch(text.lower()):
            raise InvalidInput(
                "a rater is a peer ID of 40 hex digits, at least its first 4, or your name for "
                f"it, not {shown(text)}"
            )
        known = {self._me, *self.pinned, *self.names, *self._met()}
        matches = sorted(one for one in known if one.startswith(text.lower()))
        if not matches:
            raise InvalidInput(f"no peer ID known here begins with {text}; give all 40 hex digits")
        if len(matches) > 1:
            examples = " and ".join(matches[:2])
            raise InvalidInput(f"{len(matches)} peer IDs begin with {text}, such as {examples}")
        return matches[0]

    def describe(self, heard: Iterable[web.Friend]) -> list[Friend]:
        """Nearest first, and then the silenced."""
        vouched = self.vouched
        described = []
        for one in heard:
            friend = Friend(
                rater=one.rater,
                name=self.names.get(one.rater),
                vouched=one.rater in vouched,
                steps=None if one.silenced else one.steps,
                through=None if one.silenced or one.steps == 1 else one.ancestor(1).rater,
                accusations=0 if one.silenced else one.accusations - len(one.held) - len(one.cut),
                silenced=one.silenced,
                held=len(one.held) if one.floods else 0,
                cut=len(one.cut),
                unheard=one.unheard,
                warnings=list(warnings_of(one).values()),
            )
            described.append(friend)
        return sorted(described, key=lambda one: (not one["steps"], one["steps"], one["rater"]))

    def _named(self, name: str) -> str | None:
        wanted = name.casefold()
        return next((rater for rater, one in self.names.items() if one.casefold() == wanted), None)

    def _set_pin(self, rater: str, pinned: bool) -> None:
        self._notes.write("pin", rater, pinned or None)
        self.pins = frozenset(self._notes.read("pin"))
        self._tell()

    def _tell(self) -> None:
        for watcher in self.watchers:
            watcher()


def _checked(name: object) -> str:
    text = unicodedata.normalize("NFC", name).strip() if isinstance(name, str) else ""
    if not (0 < len(text) <= MAX_NAME and text.isprintable()):
        raise InvalidInput(f"a name is 1 to {MAX_NAME} printable characters, not {shown(name)}")
    if as_peer_id(text.lower()) or looks_like_address(text):
        raise InvalidInput(f"a name must not look like a peer ID or an address, as {text!r} does")
    return text
