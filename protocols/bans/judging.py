"""From what the index holds to the finding on a subject: first its host's, then its range's."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from cachetools import FIFOCache

from protocols.addresses import Span
from protocols.bans.index import AREA_BITS, Index
from protocols.bans.ranges import HOSTS, Range, fallen_among
from protocols.bans.ranks import UNACCUSED, Finding, Witness, joined, weigh
from protocols.bans.suspects import Suspect, range_of, span_of_range, suspect_of
from protocols.bans.web import Friend
from protocols.hosts import is_private
from protocols.limits import HOUR
from protocols.records.words import Word

_KEPT_AREAS = 8192
_SEVERAL = Finding("it is a range, which neither your deny list nor its hosts' convictions block")
_PRIVATE = Finding("it is private, and your own ratings of it justify no block")

Contexts = tuple[str, ...]


class _Area(NamedTuple):
    fallen: dict[int, Finding]  # by range
    since: float
    until: float


class Judge:
    def __init__(self, index: Index, shares_private: bool) -> None:
        self.names: Mapping[str, str] = {}  # what the user calls peers
        self._index = index
        self._shares_private = shares_private
        self._areas = FIFOCache[int, dict[Contexts, _Area]](_KEPT_AREAS)

    def rename(self, names: Mapping[str, str]) -> None:
        if names is not self.names:
            self.names = names
            self._areas.clear()

    def forget(self, area: int) -> None:
        """Something in it has changed."""
        if area in self._areas:
            del self._areas[area]

    def find(self, suspect: Suspect, contexts: Contexts, now: float) -> Finding:
        if suspect.is_several:
            return self._of_several(suspect.span, contexts, now) or _SEVERAL
        finding = self._of_host(suspect, contexts, now)
        if finding.blocked or suspect.range is None:
            return finding
        fallen = self.of_range(suspect.range, contexts, now)
        if fallen and self._honest_until(suspect, contexts) > now:
            name = str(fallen.range).removeprefix("ip:")
            return Finding(f"it has dealt honestly with you, so it is spared the block of {name}")
        return fallen or finding

    def of_range(self, number: int, contexts: Contexts, now: float) -> Finding | None:
        """The finding on the range with this number, if it has fallen."""
        return self.fallen_in(number >> AREA_BITS, contexts, now).get(number)

    def fallen_in(self, area: int, contexts: Contexts, now: float) -> dict[int, Finding]:
        """By range. It is kept until the area changes, or something in it lapses."""
        if len(self._index.subjects_in(area)) < HOSTS:
            return {}
        known = self._areas.setdefault(area, {})
        kept = known.get(contexts)
        if kept is None or not kept.since <= now < kept.until:
            kept = known[contexts] = self._examine(area, contexts, now)
        return kept.fallen

    def _of_several(self, span: Span | None, contexts: Contexts, now: float) -> Finding | None:
        if span is None or span.last > span_of_range(number := range_of(span)).last:
            return None
        return self.of_range(number, contexts, now)

    def _of_host(self, suspect: Suspect, contexts: Contexts, now: float) -> Finding:
        """Any of the contexts can block, and else the one with more to say gives the reason."""
        finding = UNACCUSED
        for context in contexts:
            if witnesses := self._witnesses(suspect, context):
                other = self._weigh(suspect, witnesses, context, now)
                if finding is UNACCUSED or _force(other) > _force(finding):
                    finding = other
        return finding

    def _weigh(
        self, suspect: Suspect, witnesses: list[Witness], context: str, now: float
    ) -> Finding:
        if not self._is_shared(suspect):
            own = [one for one in witnesses if one.friend is self._index.me]
            finding = weigh(own, context, now, self.names)
            return finding if finding.blocked else _PRIVATE
        finding = weigh(witnesses, context, now, self.names)
        if suspect.subject != suspect.host and self._index.said_of((context, suspect.host)):
            return finding._replace(reason=f"{finding.reason} (as {suspect.host})")
        return finding

    def _witnesses(self, suspect: Suspect, context: str) -> list[Witness]:
        """An IPv6 address answers for what was said of it and of its /64."""
        words: dict[Friend, Word] = {}
        for name in suspect.names:
            for friend in self._index.speakers(name):
                if word := friend.word_on((context, name)):
                    words[friend] = joined(words[friend], word) if friend in words else word
        return [Witness(*pair) for pair in words.items()]

    def _examine(self, area: int, contexts: Contexts, now: float) -> _Area:
        ranges: dict[int, Range] = {}
        until = now + HOUR  # a defence fades
        for suspect in map(suspect_of, self._index.subjects_in(area)):
            if suspect.range is None or not self._is_shared(suspect):
                continue
            found = ranges.setdefault(suspect.range, Range({}, set()))
            if convictions := self._convictions(suspect, contexts, now):
                found.convicted.setdefault(suspect.host, []).extend(convictions)
                until = min(until, *(one.word.ends for one in convictions))
                continue
            honest_until = self._honest_until(suspect, contexts)
            if honest_until > now and not self._of_host(suspect, contexts, now).blocked:
                found.honest.add(suspect.host)
                until = min(until, honest_until)
        return _Area(fallen_among(ranges, now, self.names), now, until)

    def _convictions(self, suspect: Suspect, contexts: Contexts, now: float) -> Sequence[Witness]:
        """Those that count against its range."""
        witnesses = [one for context in contexts for one in self._witnesses(suspect, context)]
        convictions = [
            one
            for one in witnesses
            if one.word.convicts and now < one.word.ends and not _is_doubted(one.friend)
        ]
        is_disputed = convictions and any(one.word.defends for one in witnesses)
        if is_disputed and not self._of_host(suspect, contexts, now).blocked:
            return ()
        return convictions

    def _honest_until(self, suspect: Suspect, contexts: Contexts) -> float:
        """For how long we remember that it dealt honestly with us, if it did."""
        index = self._index
        dealt = index.honest.get(suspect.host)
        words = [index.me.words.find(one, name) for one in contexts for name in suspect.names]
        ends = [word.ends for word in words if word and word.defends]
        return max([dealt.ends if dealt else 0.0, *ends])

    def _is_shared(self, suspect: Suspect) -> bool:
        """Another site's private address is not ours, so what others say of one is ignored."""
        return self._shares_private or suspect.span is None or not is_private(suspect.span)


def _is_doubted(friend: Friend) -> bool:
    return friend.floods or friend.ancestor(2).frames


def _force(finding: Finding) -> tuple[bool, float, bool]:
    return finding.blocked, finding.weight, finding is not UNACCUSED
