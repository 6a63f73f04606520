"""Keeps the raters that the user believes, and its names for peers. Only vouches are published."""

import re
import unicodedata
from collections.abc import Callable, Iterable

from attrs import define

from overlay.store.declarations import Declarations
from overlay.store.notes import Notes
from protocols.addresses import looks_like_address
from protocols.bans.circle import Circle
from protocols.errors import InvalidInput, shown
from protocols.identity import as_peer_id
from protocols.limits import MAX_VOUCHES
from protocols.membership.community import Community
from protocols.records.ratings import canonical_subject

MAX_NAME = 64  # characters

_PREFIX = re.compile(r"[0-9a-f]{4,39}")


@define(slots=False, kw_only=True)
class Friends:
    _me: str
    _notes: Notes
    _declarations: Declarations
    _met: Callable[[], Iterable[str]]  # the IDs of peers and raters

    def __attrs_post_init__(self) -> None:
        self._names = self._notes.table("name", str)
        self._pins = self._notes.table("pin", bool)
        self.names = self._names.read()  # replaced, never altered
        self.pins = frozenset(self._pins.read())  # the private ones
        self._unpins = self._notes.table("unpin", bool)
        self._unpinned = frozenset(self._unpins.read())  # members that the user does not believe
        self.watchers: list[Callable[[], None]] = []  # told when pins, names or the circle change
        self._invited_by: str | None = None
        self._community = Community(())
        self._draw_circle()

    @property
    def pinned(self) -> frozenset[str]:
        return self.pins.union(self._declarations.vouches, self.circle.first_rank)

    @property
    def vouched(self) -> frozenset[str]:
        return frozenset(self._declarations.vouches)

    def set_community(self, community: Community, invited_by: str | None) -> None:
        """Takes the members, and the inviter that our invitation names."""
        old = self._community.members, self._community.shut_out, self._invited_by
        self._community, self._invited_by = community, invited_by
        if (community.members, community.shut_out, invited_by) != old:
            self._draw_circle()

    def pin(self, rater: str) -> None:
        rater = self.id_of(rater)
        self._set_unpinned(rater, False)
        self._set_pin(rater, True)

    def unpin(self, rater: str) -> None:
        rater = self.id_of(rater)
        self._set_unpinned(rater, rater in self._ever_members())
        self._declarations.set_vouch(rater, False)
        self._set_pin(rater, False)

    def set_vouch(self, rater: str, vouched: bool) -> None:
        rater = self.id_of(rater)
        if rater == self._me:
            raise InvalidInput("nobody vouches for themselves: that is this node's own ID")
        if vouched and len(self.vouched - {rater}) >= MAX_VOUCHES:
            raise InvalidInput(f"a bulletin has room for {MAX_VOUCHES:,} vouches; take one back")
        if vouched:
            self._set_unpinned(rater, False)
        self._declarations.set_vouch(rater, vouched)

    def set_name(self, rater: str, name: str | None) -> None:
        rater = self.id_of(rater)
        if name is not None:
            name = _checked(name)
            if self._named(name) not in (None, rater):
                raise InvalidInput(f"{name!r} is already your name for {self._named(name)}")
        self._names.put(rater, name)
        self.names = self._names.read()
        self._tell()

    def id_of(self, rater: str) -> str:
        """Resolves a peer ID, a name, or the first digits of just one ID that this node has met."""
        text = canonical_subject(rater, "rater")
        if found := (text if as_peer_id(text) else self._named(text)):
            return found
        if not _PREFIX.fullmatch(text.lower()):
            raise InvalidInput(
                "a rater is a peer ID of 40 hex digits, at least its first 4, or your name for "
                f"it, not {shown(text)}"
            )
        known = {self._me, *self.pinned, *self.names, *self._ever_members(), *self._met()}
        matches = sorted(one for one in known if one.startswith(text.lower()))
        if not matches:
            raise InvalidInput(f"no peer ID known here begins with {text}; give all 40 hex digits")
        if len(matches) > 1:
            examples = " and ".join(matches[:2])
            raise InvalidInput(f"{len(matches)} peer IDs begin with {text}, such as {examples}")
        return matches[0]

    def _named(self, name: str) -> str | None:
        wanted = name.casefold()
        return next((rater for rater, one in self.names.items() if one.casefold() == wanted), None)

    def _ever_members(self) -> set[str]:
        community = self._community
        return {*community.members, *community.shut_out, *self.circle.via, *self._unpinned}

    def _set_unpinned(self, rater: str, unpinned: bool) -> None:
        if unpinned != (rater in self._unpinned):
            self._unpins.put(rater, unpinned or None)
            self._unpinned = frozenset(self._unpins.read())
            self._draw_circle()

    def _draw_circle(self) -> None:
        self.circle = Circle(
            self._me,
            self._community.members,
            shut_out=self._community.shut_out,
            unpinned=self._unpinned,
            invited_by=self._invited_by,
        )
        self._tell()

    def _set_pin(self, rater: str, pinned: bool) -> None:
        self._pins.put(rater, pinned or None)
        self.pins = frozenset(self._pins.read())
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
