"""Judging friends by what the viewer knows at first hand.

An accusation is *false* if the viewer has rated the subject good. Withdrawing it changes nothing,
or a liar could wipe its record. Real abusers do sometimes give data, so a few prove nothing.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping
from math import inf

from protocols.bans.index import Index, alike
from protocols.bans.ranks import DOUBT
from protocols.bans.suspects import Suspect, suspect_in
from protocols.bans.web import Friend
from protocols.limits import DAY
from protocols.records.ratings import Topic
from protocols.records.words import Word

FALSE = 5  # accusations, from which a rater's share of false ones is judged
FALSE_SHARE = 0.1
SHIELDED = 3  # hosts that a member praised and the viewer convicted

# A liar can dilute its share with accusations of nobody. So it is also judged by how many of the
# hosts that dealt honestly with the viewer it accuses, which is what a seeder has to go by.
SLANDERED = 12
SLANDERED_SHARE = 0.005
SAMPLE = 500  # honest hosts that the viewer must know, for their share to mean anything
UNLUCKY = 3  # lies in which a rater would be caught, if it lied as often as its neighbours
SETTLED = 2 * DAY  # a drainer looks honest at first, so the host must have been known this long


class Conduct:
    """It keeps the topics on which a friend can be checked, so that judging reads no others."""

    def __init__(self, index: Index) -> None:
        self.praisers: dict[Topic, list[str]] = {}  # of a host, when the viewer convicted it
        self._index = index
        self._checkable: dict[Topic, Suspect] = {}
        self._hosts: set[str] = set()  # of those
        self._sample: tuple[float, int] = -1.0, 0  # when it was counted, and the count

    def notice(self, contexts: Iterable[str], suspect: Suspect) -> bool:
        """Someone's word on it has changed. True if that may change a judgement."""
        topics = [(context, suspect.subject) for context in contexts]
        for topic in topics:
            if self._is_checkable(topic, suspect):
                self._checkable[topic] = suspect
                self._hosts.add(suspect.host)
        return suspect.host in self._hosts or any(topic in self.praisers for topic in topics)

    def note_dates(
        self, friend: Friend, changes: Mapping[Topic, Word | None], since: float
    ) -> None:
        """Dates can be forged. It had not made these accusations when we last heard it, `since`."""
        for topic, word in changes.items():
            if word and word.accuses and word.at < since and topic not in friend.words:
                known = self._honest_since(topic[0], suspect_in(topic[1]), since)
                if word.at <= known + SETTLED < since:
                    friend.backdated.add(topic)

    def judge(self, friends: Mapping[str, Friend], now: float) -> None:
        """Sets each friend's `errs` and `shields`. They come nearest first."""
        false, slandered, shielded = self._evidence(friends, now)
        by_member = defaultdict[Friend, set[str]](set)
        for friend, hosts in shielded.items():
            by_member[friend.member] |= hosts
        for friend in friends.values():
            praised = shielded[friend] if friend.member is friend else by_member[friend.member]
            friend.shields = len(praised) >= SHIELDED
            friend.errs = self._false_share(friend, false[friend], now)
            friend.errs = friend.errs or self._slander("it", slandered[friend], now)
        for friend in reversed(list(friends.values())):
            if friend.behind and friend.behind[0].member is friend.member:
                self._judge_together(friend, slandered, now)

    def _judge_together(
        self, head: Friend, slandered: Mapping[Friend, set[str]], now: float
    ) -> None:
        """A gang spreads its lies, so that each of its raters is caught in few, or by luck in none.

        Their voucher stays if it has told none, and so does a rater that would have been caught.
        """
        raters = [one for one in head.tree() if one.steps > 1 and not one.errs]
        caught = [one for one in raters if slandered[one]]
        hosts = set[str]().union(*(slandered[one] for one in caught))
        if why := self._slander("with others behind one rater, it", hosts, now):
            rate = len(hosts) / max(sum(one.accusations for one in caught), 1)
            for one in raters:
                is_clear = one is head or not one.accusations or one.accusations * rate >= UNLUCKY
                if slandered[one] or not is_clear:
                    one.errs = why

    def _evidence(
        self, friends: Mapping[str, Friend], now: float
    ) -> tuple[defaultdict[Friend, set[str]], ...]:
        """The hosts that each friend accused falsely or slandered, or shielded."""
        index = self._index
        false, slandered, shielded = (defaultdict[Friend, set[str]](set) for _ in range(3))
        for topic, suspect in list(self._checkable.items()):
            if not self._is_checkable(topic, suspect):
                del self._checkable[topic]
                continue
            own = self._own_words(topic[0], suspect)
            is_bad = any(word.accuses and word.weight(now) for word in own)
            is_good = not is_bad and any(w.defends and w.weight(now) >= DOUBT for w in own)
            known = inf if is_bad else self._honest_since(topic[0], suspect, now)
            for friend, word in index.said_of(topic):
                if friend is index.me or now >= word.ends:
                    continue
                if word.defends and is_bad:
                    shielded[friend].add(suspect.host)
                if not (word.accuses or word.withdrawn):
                    continue
                if is_good:
                    false[friend].add(suspect.host)
                if known + SETTLED < word.at or (known < inf and topic in friend.backdated):
                    slandered[friend].add(suspect.host)
        self._hosts = {suspect.host for suspect in self._checkable.values()}
        for topic, raters in self.praisers.items():
            if self.stands(topic, now):
                for rater in friends.keys() & raters:
                    shielded[friends[rater]].add(suspect_in(topic[1]).host)
        return false, slandered, shielded

    def stands(self, topic: Topic, now: float) -> bool:
        """Whether the viewer still accuses it."""
        word = self._index.me.words.find(*topic)
        return bool(word and word.accuses and word.weight(now))

    def _false_share(self, friend: Friend, false: Collection[str], now: float) -> str | None:
        if len(false) < FALSE:
            return None
        made = sum((w.accuses or w.withdrawn) and now < w.ends for w in friend.words.values())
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

    def _honest_since(self, context: str, suspect: Suspect, now: float) -> float:
        """From when the viewer has known it to be honest. If it does not, that is never."""
        words = self._own_words(context, suspect)
        times = [word.at for word in words if word.defends and now < word.ends]
        dealt = self._index.honest.get(suspect.host)
        return min([*times, dealt.first if dealt and now < dealt.ends else inf])

    def _honest_hosts(self, now: float) -> int:
        if self._sample[0] != now:
            index = self._index
            hosts = {host for host, dealt in index.honest.items() if now < dealt.ends}
            hosts.update(s for (_, s), w in index.me.words.items() if w.defends and now < w.ends)
            self._sample = now, len(hosts)
        return self._sample[1]

    def _is_checkable(self, topic: Topic, suspect: Suspect) -> bool:
        """Whether a friend disagrees with the viewer there, now or once something has lapsed.

        One address of a /64 always may, since a word on the /64 does not lead to it.
        """
        index = self._index
        theirs = [word for friend, word in index.said_of(topic) if friend is not index.me]
        if not theirs or suspect.subject != suspect.host:
            return bool(theirs)
        own = self._own_words(topic[0], suspect)
        is_good = suspect.host in index.honest or any(word.defends for word in own)
        is_bad = any(word.accuses for word in own)
        return any(
            (is_bad and w.defends) or (is_good and (w.accuses or w.withdrawn)) for w in theirs
        )

    def _own_words(self, context: str, suspect: Suspect) -> list[Word]:
        words = self._index.me.words
        found = (words.find(one, name) for one in alike(context) for name in suspect.names)
        return [word for word in found if word]
