"""Whether to refuse one subject, by all that is said of it now."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from protocols.addresses import network_of, span_named
from protocols.hosts import is_private, names_a_host, with_host
from protocols.models.blocking.case import Finding, Sources, Viewer, Witness, suffices
from protocols.models.blocking.friends import Web, gather_web
from protocols.models.blocking.hearsay import Examination, credit_of
from protocols.models.blocking.ranks import NO_BAD_RATING, block, weigh
from protocols.records.ratings import BITTORRENT, DEFAULT_CONTEXT, Topic, canonical_context
from protocols.records.shelf import Shelf
from protocols.records.words import OLDER, Remark, Word, freshness, word_of

_NO_FRIENDS = Web({}, {}, {})
_PRIVATE = "it is private, and your own ratings of it justify no block"


class Heard(NamedTuple):
    finding: Finding
    context: str | None = None
    raters: int = 0

    @property
    def force(self) -> tuple[bool, float, bool, int]:
        """Of two contexts, the one with more to say gives the ruling."""
        return self.finding.blocked, self.finding.weight, self.finding.accused, self.raters


def contexts_of(context: str | None) -> list[str]:
    """With none named: the adapter's, and that of plain reports."""
    return [BITTORRENT, DEFAULT_CONTEXT] if context is None else [canonical_context(context)]


async def hear(sources: Sources, viewer: Viewer, context: str, subject: str) -> Heard:
    """An IPv6 address answers for what was said of it and of its /64, as one IPv4 address does."""
    if not names_a_host(subject) and network_of(subject):
        return Heard(Finding("only the deny list blocks a range of several hosts", accused=False))
    names = with_host(subject)
    host = names[-1]
    shelves = await sources.about(context, names)
    topics = [(context, name) for name in names]
    finding = await _find(sources, viewer, dict(zip(topics, shelves, strict=True)))
    if host != subject and (shelves[-1] or (finding.blocked and not shelves[0])):
        finding = finding._replace(reason=f"{finding.reason} (as {host})")
    return Heard(finding, context, max(map(len, shelves)))


def is_shared(viewer: Viewer, subject: str) -> bool:
    """Another site's private address is not ours, so what others say of one is ignored."""
    span = None if viewer.shares_private else span_named(subject)
    return span is None or not is_private(span)


def together(by_name: Sequence[Mapping[str, Word]]) -> dict[str, Word]:
    """One word for each rater, of an address and of its /64."""
    words = dict(by_name[0])
    for rater, word in by_name[1].items() if len(by_name) > 1 else ():
        words[rater] = _joined(words[rater], word) if rater in words else word
    return words


async def _find(sources: Sources, viewer: Viewer, shelves: Mapping[Topic, Shelf]) -> Finding:
    topics = list(shelves)
    accused = any(history.bad for shelf in shelves.values() for history in shelf.values())
    if not (accused or any(map(sources.friends_accused, topics))):
        return Finding(NO_BAD_RATING, accused=False)
    own = together([_own_word(viewer, topic, shelf) for topic, shelf in shelves.items()])
    finding = weigh(viewer, _NO_FRIENDS, own)
    if not (finding.blocked or is_shared(viewer, topics[0][1])):
        return Finding(_PRIVATE)
    if finding.blocked or finding.defended:
        return finding
    web = await gather_web(sources, viewer)
    friends = together([_friends_words(web, topic, shelf) for topic, shelf in shelves.items()])
    if not (accused or any(word.accuses for word in friends.values())):
        return Finding(NO_BAD_RATING, accused=False)
    finding = weigh(viewer, web, friends | own)
    if finding.blocked or finding.defended:
        return finding
    others = [{r: word_of(h) for r, h in s.items() if r != viewer.name} for s in shelves.values()]
    return await _by_hearsay(sources, viewer, web, topics[-1], others) or finding


def _own_word(viewer: Viewer, topic: Topic, shelf: Shelf) -> dict[str, Word]:
    if viewer.name not in shelf:
        return {}
    return {viewer.name: word_of(shelf[viewer.name], _remark(viewer.words.accusations.get(topic)))}


def _friends_words(web: Web, topic: Topic, shelf: Shelf) -> dict[str, Word]:
    """A bulletin adds the cause and whether it lasts. It is behind the subject's shelf, unless
    the shelf's managers have lost the latest statement.
    """
    words = {}
    for rater, friend in web.friends.items():
        listed = friend.accusations.get(topic)
        history = shelf.whole.get(rater)
        word = word_of(history, _remark(listed)) if history else listed
        posted = listed or friend.withdrawn.get(topic) or friend.praise.get(topic)
        if (
            history
            and word
            and posted
            and (posted.at, posted.withdrawn) > (word.at, word.withdrawn)
        ):
            word = posted
        if word and (listed or friend.steps == 1 or not word.accuses):
            words[rater] = word
    return words


def _remark(word: Word | None) -> Remark:
    return Remark(word.cause, word.lasting) if word else Remark()


async def _by_hearsay(
    sources: Sources, viewer: Viewer, web: Web, topic: Topic, by_name: list[dict[str, Word]]
) -> Finding | None:
    """None if no stranger has anything fresh against it. Only an accusation of the host counts."""
    words = together(by_name)
    accusers = [rater for rater, word in words.items() if suffices(word, viewer.now)]
    if not accusers:
        return None
    silenced = sorted(web.silenced.keys() & accusers)
    strangers = f"only raters with no credible tie to you ({len(accusers)}) rated it bad"

    def acquit(why: str) -> Finding:
        if silenced:
            return Finding(f"a silenced friend rated it bad: {web.silenced[silenced[0]]}")
        return Finding(f"{strangers}; {why}")

    if not names_a_host(topic[1]):
        return acquit("hearsay blocks only addresses")
    credit = credit_of(viewer, topic)
    if credit.objection:
        return acquit(credit.objection)
    examination = Examination(sources, viewer, web, credit, topic)
    if examination.is_defended(words):
        return acquit("another rated it good")
    if examination.is_audited():
        return acquit("it is let in to check them")
    if sound := await examination.first_sound(by_name[-1]):
        return block(viewer, "hearsay", "a stranger", [Witness(*sound)])
    return acquit("their record does not bear them out")


def _joined(one: Word, other: Word) -> Word:
    earlier, later = sorted([one, other], key=lambda word: (word.lasting, word.at, word.accuses))
    share = 0.0 if later.lasting else OLDER * freshness(earlier.at, later.at)
    good = later.good + share * earlier.good
    bad = later.bad + share * earlier.bad
    return later._replace(good=good, bad=bad, cause=later.cause or earlier.cause)
