"""Assesses friends by what the viewer knows at first hand.

An accusation is *false* if the viewer has rated the subject good. Withdrawing it changes nothing,
or a liar could wipe its record. Real abusers do sometimes give data, so a few prove nothing.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping
from math import inf

from protocols.bans.friends import Friend
from protocols.bans.index import OpinionIndex, alike
from protocols.bans.ranks import DOUBT
from protocols.bans.subjects import ParsedSubject, parse_published
from protocols.limits import DAY
from protocols.records.opinions import Opinion
from protocols.records.ratings import Topic

FALSE = 5  # accusations, from which a rater's share of false ones is judged
FALSE_SHARE = 0.1
MISPRAISED = 3  # hosts that a branch praised and the viewer convicted

# A liar can dilute its share with accusations of nobody. So it is also judged by how many of the
# hosts that dealt honestly with the viewer it accuses, which is what a seeder has to go by.
SLANDERED = 12
SLANDERED_SHARE = 0.005
SAMPLE = 500  # honest hosts that the viewer must know, for their share to mean anything
UNLUCKY = 3  # lies in which a rater would be caught, if it lied as often as its neighbours
SETTLED = 2 * DAY  # a drainer looks honest at first, so the host must have been known this long


class Credibility:
    """Credibility keeps the topics on which a friend can be checked, and reads no others."""

    def __init__(self, index: OpinionIndex) -> None:
        self.praisers: dict[Topic, list[str]] = {}  # of a host, when the viewer convicted it
        self._index = index
        self._checkable: dict[Topic, ParsedSubject] = {}
        self._hosts: set[str] = set()  # of those
        self._sample: tuple[float, int] = -1.0, 0  # when it was counted, and the count

    def notice(self, contexts: Iterable[str], parsed: ParsedSubject) -> bool:
        """Notes a changed opinion of a subject. Returns whether an assessment may change."""
        topics = [(context, parsed.subject) for context in contexts]
        for topic in topics:
            if self._is_checkable(topic, parsed):
                self._checkable[topic] = parsed
                self._hosts.add(parsed.host)
        return parsed.host in self._hosts or any(topic in self.praisers for topic in topics)

    def note_dates(
        self, friend: Friend, changes: Mapping[Topic, Opinion | None], since: float
    ) -> None:
        """Notes the accusations that are dated before we last heard it, `since`, but are new."""
        for topic, opinion in changes.items():
            if opinion and opinion.accuses and opinion.at < since and topic not in friend.opinions:
                known = self._honest_since(topic[0], parse_published(topic[1]), since)
                if opinion.at <= known + SETTLED < since:
                    friend.backdated.add(topic)

    def assess(self, friends: Mapping[str, Friend], now: float) -> None:
        """Sets each friend's `discredited` and `praises_abusers`. Each follows its `via`."""
        false, slandered, mispraised = self._evidence(friends, now)
        by_branch = defaultdict[Friend, set[str]](set)
        for friend, hosts in mispraised.items():
            by_branch[friend.branch] |= hosts
        for friend in friends.values():
            praised = mispraised[friend] if friend.branch is friend else by_branch[friend.branch]
            friend.praises_abusers = len(praised) >= MISPRAISED
            friend.discredited = self._false_share(friend, false[friend], now)
            friend.discredited = friend.discredited or self._slander("it", slandered[friend], now)
        lies: dict[Friend, set[str]] = {}  # of it and those behind it that are still believed

        def sum_up(one: Friend) -> None:
            own = slandered[one] if _is_judged(one) else set()
            lies[one] = own.union(*(lies[other] for other in one.behind))

        for friend in reversed(list(friends.values())):
            sum_up(friend)
            while why := self._slander("with others behind one rater, it", lies[friend], now):
                _discredit_together(_narrowed(friend, lies), why, slandered)
                for one in reversed(friend.tree()):
                    sum_up(one)

    def _evidence(
        self, friends: Mapping[str, Friend], now: float
    ) -> tuple[defaultdict[Friend, set[str]], ...]:
        """Returns the hosts that each friend accused falsely, slandered, and wrongly praised."""
        index = self._index
        false, slandered, mispraised = (defaultdict[Friend, set[str]](set) for _ in range(3))
        for topic, parsed in list(self._checkable.items()):
            if not self._is_checkable(topic, parsed):
                del self._checkable[topic]
                continue
            own = self._own_opinions(topic[0], parsed)
            is_bad = any(opinion.accuses and opinion.weight(now) for opinion in own)
            is_good = not is_bad and any(one.defends and one.weight(now) >= DOUBT for one in own)
            known = inf if is_bad else self._honest_since(topic[0], parsed, now)
            for friend, opinion in index.opinions_on(topic):
                if friend is index.me or friend.unpinned or now >= opinion.ends:
                    continue
                if opinion.defends and is_bad:
                    mispraised[friend].add(parsed.host)
                if not (opinion.accuses or opinion.withdrawn):
                    continue
                if is_good:
                    false[friend].add(parsed.host)
                if known + SETTLED < opinion.at or (known < inf and topic in friend.backdated):
                    slandered[friend].add(parsed.host)
        self._hosts = {parsed.host for parsed in self._checkable.values()}
        for topic, raters in self.praisers.items():
            if self.still_accuses(topic, now):
                for rater in friends.keys() & raters:
                    mispraised[friends[rater]].add(parse_published(topic[1]).host)
        return false, slandered, mispraised

    def still_accuses(self, topic: Topic, now: float) -> bool:
        opinion = self._index.me.opinions.find(*topic)
        return bool(opinion and opinion.accuses and opinion.weight(now))

    def _false_share(self, friend: Friend, false: Collection[str], now: float) -> str | None:
        if len(false) < FALSE:
            return None
        made = sum(
            (one.accuses or one.withdrawn) and now < one.ends for one in friend.opinions.values()
        )
        if len(false) < FALSE_SHARE * made:
            return None
        return f"{len(false):,} of its {made:,} accusations are of peers that served you well"

    def _slander(self, who: str, hosts: Collection[str], now: float) -> str | None:
        if len(hosts) < SLANDERED:
            return None
        known = self._honest_hosts(now)
        if known < SAMPLE or len(hosts) < SLANDERED_SHARE * known:
            return None
        return f"{who} accuses {len(hosts):,} of the {known:,} peers that dealt honestly with you"

    def _honest_since(self, context: str, parsed: ParsedSubject, now: float) -> float:
        """Returns since when the viewer has known it to be honest, or else infinity."""
        opinions = self._own_opinions(context, parsed)
        times = [opinion.at for opinion in opinions if opinion.defends and now < opinion.ends]
        period = self._index.honest.get(parsed.host)
        return min([*times, period.first if period and now < period.ends else inf])

    def _honest_hosts(self, now: float) -> int:
        if self._sample[0] != now:
            index = self._index
            hosts = {host for host, period in index.honest.items() if now < period.ends}
            hosts.update(
                s for (_, s), one in index.me.opinions.items() if one.defends and now < one.ends
            )
            self._sample = now, len(hosts)
        return self._sample[1]

    def _is_checkable(self, topic: Topic, parsed: ParsedSubject) -> bool:
        """Says whether a friend disagrees with the viewer there, now or once something has lapsed.

        One address of a /64 always may, since an opinion of the /64 does not lead to it.
        """
        index = self._index
        theirs = [opinion for friend, opinion in index.opinions_on(topic) if friend is not index.me]
        if not theirs or parsed.subject != parsed.host:
            return bool(theirs)
        own = self._own_opinions(topic[0], parsed)
        is_good = parsed.host in index.honest or any(opinion.defends for opinion in own)
        is_bad = any(opinion.accuses for opinion in own)
        return any(
            (is_bad and one.defends) or (is_good and (one.accuses or one.withdrawn))
            for one in theirs
        )

    def _own_opinions(self, context: str, parsed: ParsedSubject) -> list[Opinion]:
        opinions = self._index.me.opinions
        found = (opinions.find(one, name) for one in alike(context) for name in parsed.names)
        return [opinion for opinion in found if opinion]


def _is_judged(friend: Friend) -> bool:
    return friend.steps > 1 and not friend.discredited


def _narrowed(head: Friend, lies: Mapping[Friend, set[str]]) -> Friend:
    """Returns the farthest member behind which most of the head's lies were told, or the head.

    A branch may hold a whole community, which one gang in it must not take down with it.
    """
    half = len(lies[head]) / 2
    while worst := [one for one in head.behind if one.is_member and len(lies[one]) > half]:
        head = worst[0]
    return head


def _discredit_together(head: Friend, why: str, slandered: Mapping[Friend, set[str]]) -> None:
    """Discredits a gang that spreads its lies, so that each of its raters is caught in few.

    Their voucher is spared if it has told none. So is a rater with so many accusations that it
    would have been caught, had it lied as the others do.
    """
    raters = list(filter(_is_judged, head.tree()))
    caught = [one for one in raters if slandered[one]]
    hosts = set[str]().union(*(slandered[one] for one in caught))
    rate = len(hosts) / max(sum(one.accusations for one in caught), 1)
    for one in raters:
        is_clear = one is head or not one.accusations or one.accusations * rate >= UNLUCKY
        if slandered[one] or not is_clear:
            one.discredited = why
