"""When strangers' accusations count. Any of them may be a liar that copies true ones.

1. Hearsay is *earned*: it must have foretold the viewer's own convictions.
2. Each accuser is *examined*: none of the hosts that it accuses may be known to serve well.
3. Hearsay is *audited*: some of the accused are let in, and a few that prove good switch it off.

Rule 3 bounds a gang that passes the other two. It cannot know which hosts are drawn, so it wins
the sum of 1 / share − 1 over AUDITED in false blocks from a viewer, on average, in one HORIZON.
"""

from collections.abc import Mapping
from hashlib import blake2b
from heapq import nsmallest
from typing import NamedTuple

from protocols.hosts import names_a_host
from protocols.models.blocking.case import DOUBT, Sources, Viewer, suffices
from protocols.models.blocking.checks import recent
from protocols.models.blocking.friends import Web, lies_in
from protocols.records.ratings import Topic
from protocols.records.words import Bulletin, Word, judged_as, word_of

EARNED = 2  # foretold convictions
SETBACK = 2  # and so many more for each miss
ON_TRIAL = 16  # after the very first, raters with no more accusations than this are heard
AUDITED = (0.1, 0.2, 0.4)  # the share that is let in, by the number of misses so far
MISSES = len(AUDITED)  # accused hosts that proved good, after which hearsay is off
READ = 8  # accusers of one host whose bulletins are read
SAMPLED = 3  # of those, the ones whose accusations are looked up
SAMPLE = 32  # accusations of each


class Credit(NamedTuple):
    """What the viewer's checks say of hearsay in one context."""

    foretold: int
    misses: int  # a rater that is caught causes no further one
    caught: set[str]
    reliable: set[str]  # the raters that foretold a conviction, and never were wrong
    praise_failed: bool  # a stranger defended a host that the viewer then convicted

    @property
    def on_trial(self) -> bool:
        return 0 < self.foretold < EARNED and not self.misses

    @property
    def objection(self) -> str | None:
        if self.misses >= MISSES:
            return f"hearsay is off, since {self.misses} hosts that it accused served you well"
        if not self.foretold:
            return "hearsay has foretold none of your own bans"
        needed = EARNED + SETBACK * self.misses
        if self.foretold < needed and not self.on_trial:
            return f"hearsay must first foretell {needed} of your bans ({self.foretold} so far)"
        return None


def credit_of(viewer: Viewer, topic: Topic) -> Credit:
    context, _ = judged_as(topic)
    checks = [check for (its_context, _), check in recent(viewer).items() if its_context == context]
    caught = {rater for check in checks if not check.convicted for rater in check.accusers}
    misses = sum(check.missed for check in checks)
    hits = [check for check in checks if check.convicted]
    right = {rater for check in hits for rater in check.accusers}
    wrong = {rater for check in hits for rater in check.defenders}
    foretold = sum(not caught.issuperset(check.accusers) for check in hits)
    return Credit(foretold, misses, caught, right - wrong - caught, bool(wrong))


class Examination(NamedTuple):
    sources: Sources
    viewer: Viewer
    web: Web
    credit: Credit
    topic: Topic  # of the host

    def is_audited(self) -> bool:
        return _draw(self.viewer, b"audit", self.topic[1]) < AUDITED[self.credit.misses]

    def is_defended(self, words: Mapping[str, Word]) -> bool:
        """Strangers' praise is hearsay too: it counts until it has failed the viewer once."""
        credit = self.credit
        return any(
            rater in self.web.friends or rater in credit.reliable or not credit.praise_failed
            for rater, word in words.items()
            if word.defends and word.weight(self.viewer.now) >= DOUBT
        )

    async def first_sound(self, words: Mapping[str, Word]) -> tuple[str, Word] | None:
        """An accuser that passes, with the cause that its bulletin gives."""
        raters = self._accusers(words)
        bulletins = await self.sources.of_strangers(raters)
        passed = [
            (len(bulletin.accusations), rater, bulletin, listed)
            for rater, bulletin in zip(raters, bulletins, strict=True)
            if (listed := bulletin.accusations.get(self.topic))
            and not (self.credit.on_trial and len(bulletin.accused) > ON_TRIAL)
            and not lies_in(bulletin, self.viewer, self.web.praised)
        ]
        for _, rater, bulletin, listed in nsmallest(SAMPLED, passed, key=lambda one: one[:2]):
            if not await self._is_disputed(bulletin):
                return rater, words[rater]._replace(cause=listed.cause)
        return None

    def _accusers(self, words: Mapping[str, Word]) -> list[str]:
        viewer = self.viewer
        barred = self.credit.caught | self.web.silenced.keys()
        accusers = [
            (rater not in self.credit.reliable, _draw(viewer, b"accuser", rater), rater)
            for rater, word in words.items()
            if suffices(word, viewer.now) and rater not in barred
        ]
        return [rater for _, _, rater in nsmallest(READ, accusers)]

    async def _is_disputed(self, bulletin: Bulletin) -> bool:
        """By anyone, in a sample that the accuser cannot foresee."""
        judged, _ = judged_as(self.topic)
        hosts = [
            host
            for (context, host), word in bulletin.accused.items()
            if context == judged and word.weight(self.viewer.now) and names_a_host(host)
        ]
        sample = nsmallest(SAMPLE, hosts, key=lambda host: _draw(self.viewer, b"sample", host))
        for context in dict.fromkeys([self.topic[0], judged]):
            for shelf in await self.sources.sample(context, sample):
                if self.is_defended({r: word_of(h) for r, h in shelf.items() if h.good}):
                    return True
        return False


def _draw(viewer: Viewer, purpose: bytes, name: str) -> float:
    """From 0 to 1. It is the same at each asking, so that asking again gains nothing."""
    digest = blake2b(name.encode(), digest_size=8, key=viewer.secret, person=purpose).digest()
    return int.from_bytes(digest) / 2**64
