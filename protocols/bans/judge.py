"""Makes the finding on a subject from the index: first on its host, and then on its range."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from cachetools import FIFOCache

from protocols.bans.friends import Friend
from protocols.bans.index import AREA_BITS, OpinionIndex
from protocols.bans.ranges import HOSTS, RangeHosts, blocked_among
from protocols.bans.ranks import UNACCUSED, Finding, Witness, joined, weigh
from protocols.bans.subjects import ParsedSubject, parse_subject, range_of, span_of_range
from protocols.hosts import is_private
from protocols.limits import HOUR
from protocols.records.opinions import Opinion

_KEPT_AREAS = 8192
_SEVERAL = Finding("it is a range, which neither your deny list nor its hosts' convictions block")
_PRIVATE = Finding("it is private, and your own ratings of it justify no block")

Contexts = tuple[str, ...]


class _Area(NamedTuple):
    blocked: dict[int, Finding]  # by range
    since: float
    until: float


class Judge:
    def __init__(self, index: OpinionIndex, shares_private: bool) -> None:
        self.names: Mapping[str, str] = {}  # what the user calls peers
        self._index = index
        self._shares_private = shares_private
        self._areas = FIFOCache[int, dict[Contexts, _Area]](_KEPT_AREAS)

    def rename(self, names: Mapping[str, str]) -> None:
        if names is not self.names:
            self.names = names
            self._areas.clear()

    def forget(self, area: int) -> None:
        """Drops what it has found there, since something in the area has changed."""
        if area in self._areas:
            del self._areas[area]

    def find(self, parsed: ParsedSubject, contexts: Contexts, now: float) -> Finding:
        if parsed.is_several:
            span = parsed.span
            if span is None or span.last > span_of_range(number := range_of(span)).last:
                return _SEVERAL
            return self.of_range(number, contexts, now) or _SEVERAL
        finding = self._of_host(parsed, contexts, now)
        if finding.blocked or parsed.range is None:
            return finding
        blocked = self.of_range(parsed.range, contexts, now)
        if blocked and self._honest_until(parsed, contexts) > now:
            name = str(blocked.range).removeprefix("ip:")
            return Finding(f"it has dealt honestly with you, so it is spared the block of {name}")
        return blocked or finding

    def of_range(self, number: int, contexts: Contexts, now: float) -> Finding | None:
        """Returns the finding on the range with this number, if that is blocked."""
        return self.blocked_in(number >> AREA_BITS, contexts, now).get(number)

    def blocked_in(self, area: int, contexts: Contexts, now: float) -> dict[int, Finding]:
        """Returns the findings by range. They are kept until something there changes or lapses."""
        if len(self._index.subjects_in(area)) < HOSTS:
            return {}
        known = self._areas.setdefault(area, {})
        kept = known.get(contexts)
        if kept is None or not kept.since <= now < kept.until:
            kept = known[contexts] = self._examine(area, contexts, now)
        return kept.blocked

    def _of_host(self, parsed: ParsedSubject, contexts: Contexts, now: float) -> Finding:
        """Returns the strongest finding of any context. A block is stronger than any other."""
        finding = UNACCUSED
        for context in contexts:
            if witnesses := self._witnesses(parsed, context):
                other = self._weigh(parsed, witnesses, context, now)
                if finding is UNACCUSED or _force(other) > _force(finding):
                    finding = other
        return finding

    def _weigh(
        self, parsed: ParsedSubject, witnesses: list[Witness], context: str, now: float
    ) -> Finding:
        if not self._is_shared(parsed):
            own = [one for one in witnesses if one.friend is self._index.me]
            finding = weigh(own, context, now, self.names)
            return finding if finding.blocked else _PRIVATE
        finding = weigh(witnesses, context, now, self.names)
        if parsed.subject != parsed.host and self._index.opinions_on((context, parsed.host)):
            return finding._replace(reason=f"{finding.reason} (as {parsed.host})")
        return finding

    def _witnesses(self, parsed: ParsedSubject, context: str) -> list[Witness]:
        """Returns the opinions that count. For an IPv6 address, those of its /64 are joined in."""
        opinions: dict[Friend, Opinion] = {}
        for name in parsed.names:
            for friend in self._index.raters_of(name):
                if opinion := friend.opinion_on((context, name)):
                    other = opinions.get(friend)
                    opinions[friend] = joined(other, opinion) if other else opinion
        return [Witness(*pair) for pair in opinions.items()]

    def _examine(self, area: int, contexts: Contexts, now: float) -> _Area:
        ranges: dict[int, RangeHosts] = {}
        until = now + HOUR  # a defence fades
        for parsed in map(parse_subject, self._index.subjects_in(area)):
            if parsed.range is None or not self._is_shared(parsed):
                continue
            found = ranges.setdefault(parsed.range, RangeHosts({}, set()))
            if convictions := self._convictions(parsed, contexts, now):
                found.convicted.setdefault(parsed.host, []).extend(convictions)
                until = min(until, *(one.opinion.ends for one in convictions))
                continue
            honest_until = self._honest_until(parsed, contexts)
            if honest_until > now and not self._of_host(parsed, contexts, now).blocked:
                found.honest.add(parsed.host)
                until = min(until, honest_until)
        return _Area(blocked_among(ranges, now, self.names), now, until)

    def _convictions(
        self, parsed: ParsedSubject, contexts: Contexts, now: float
    ) -> Sequence[Witness]:
        """Returns the convictions of it that count against its range."""
        witnesses = [one for context in contexts for one in self._witnesses(parsed, context)]
        convictions = [
            one
            for one in witnesses
            if one.opinion.convicts and now < one.opinion.ends and not _is_doubted(one.friend)
        ]
        is_disputed = convictions and any(one.opinion.defends for one in witnesses)
        if is_disputed and not self._of_host(parsed, contexts, now).blocked:
            return ()
        return convictions

    def _honest_until(self, parsed: ParsedSubject, contexts: Contexts) -> float:
        """Returns until when we remember that it dealt honestly with us, or else 0."""
        index = self._index
        period = index.honest.get(parsed.host)
        opinions = [index.me.opinions.find(one, name) for one in contexts for name in parsed.names]
        ends = [opinion.ends for opinion in opinions if opinion and opinion.defends]
        return max([period.ends if period else 0.0, *ends])

    def _is_shared(self, parsed: ParsedSubject) -> bool:
        """Says whether others' opinions count. Their private addresses are other machines."""
        return self._shares_private or parsed.span is None or not is_private(parsed.span)


def _is_doubted(friend: Friend) -> bool:
    return friend.floods or friend.source.frames_ranges


def _force(finding: Finding) -> tuple[bool, float, bool]:
    return finding.blocked, finding.weight, finding is not UNACCUSED
