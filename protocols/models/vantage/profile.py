"""Works out what the viewer's own experience says of raters, the crowd and unknown subjects."""

from collections.abc import Iterable, Mapping, Set
from itertools import islice
from typing import Any, NamedTuple

from protocols.models.base import Experience, View
from protocols.models.vantage import constants as c
from protocols.models.vantage import credibility as checks
from protocols.models.vantage.weights import Vote, by_recency, newest_first, vote_of
from protocols.records.history import History
from protocols.records.history_set import HistorySet, Kind

_ROUNDING = 1e-9
_SEARCHED = 256  # the viewer's latest subjects, among which its friends are sought
_KEPT = 64  # profiles, for one viewer


class RaterTie(NamedTuple):
    """A RaterTie holds the viewer's reasons to believe one rater."""

    strength: float  # 1 if it is pinned, or else the greatest of the next three
    served: float = 0.0  # from 0 to 1: it served the viewer well
    vouched: float = 0.0  # the viewer's friends vouch for it, or rated it good
    agrees: float = 0.0  # its votes match what the viewer knows
    right: float = 0.0  # the weight of the known subjects that it got right
    wrong: float = 0.0
    liar: bool = False  # it was wrong so often that it is left out


class ViewerProfile:
    """A ViewerProfile holds what the viewer knows, and so whom it believes.

    It is made as if nobody had rated `without`, so that its ratings cannot judge themselves.
    """

    def __init__(self, view: View, without: str | None) -> None:
        self.viewer = view.viewer
        self.without = without
        self.pinned = view.me.pinned - {view.viewer}
        self.vouched = view.me.vouched
        self.own = {n: view.me.own[n] for n in newest_first(view.me.own) if n != without}
        self.subjects = {view.viewer, *view.me.own}  # those that would play a part in it
        self.rounds: list[tuple[Kind, list[str], list[int]]] = []  # its reads, with their stamps
        self.groups: dict[int, Any] = {}  # a subject's RaterGroups, by its histories' stamp

    async def gather(self, view: View, friends: int, anchors: int) -> None:
        async def read(kind: Kind, names: list[str]) -> dict[str, HistorySet]:
            found = await _read(view, kind, names)
            self.rounds.append((kind, names, [one.stamp for one in found]))
            return dict(zip(names, found, strict=True))

        viewer, own = self.viewer, self.own
        mine = {name: vote_of(own[name]) for name in islice(own, anchors)}
        about = await read("subject", [viewer, *mine])
        tested = [
            checks.known_subject(_truth(vote), about[name], viewer) for name, vote in mine.items()
        ]
        # The viewer knows itself to be good. Slandering it costs, but flattery earns nothing.
        replies = HistorySet() if self.without == viewer else about[viewer]
        self.itself = checks.known_subject(c.SLANDER, replies, viewer, most_credit=0)

        by = await read("rater", _friends_among(own, own, self.pinned, friends))
        checked = checks.right_and_wrong([*tested, self.itself], by.keys())
        self.friends: list[checks.FriendVotes] = []
        for name, rated in by.items():
            kept = checks.credibility(*checked.get(name, (0, 0)))
            weight = 1.0 if name in self.pinned else kept * checks.service(own[name])
            if rated and weight:
                self.friends.append((weight, checks.latest_votes(rated)))

        room = anchors - len(mine)
        truths = checks.second_hand(self.friends, room, self.subjects)
        if self.without in truths:
            self.subjects.add(self.without)
            truths = checks.second_hand(self.friends, room, self.subjects)
        self.subjects.update(truths)
        self.second_hand = list(truths)
        about = await read("subject", list(truths))
        others = [checks.known_subject(truths[name], about[name], viewer) for name in truths]
        self.known = [*tested, self.itself, *others]
        self.faith = checks.faith_in_crowd(self.known, viewer)

        # A viewer that reports nothing but abuse learns nothing of luck, or of unrated subjects.
        # Those most resemble the subjects of its own that nobody else has rated.
        telling = mine if any(history.good for history in own.values()) else {}
        self.dealings = by_recency(mine, dict.fromkeys(telling, 1.0))
        share = c.ANY_DEALING
        self.new_names = [(at, share * good, share * bad) for at, good, bad in self.dealings]
        for (good, bad, good_at, bad_at), known in zip(telling.values(), tested, strict=False):
            share = 1 / (1 + known.good + known.bad) ** 2
            self.new_names.append((max(good_at, bad_at), share * good, share * bad))

    async def is_current(self, view: View) -> bool:
        """Reads only keys that `gather` would, since each round follows from those before."""
        for kind, names, stamps in self.rounds:
            if [one.stamp for one in await _read(view, kind, names)] != stamps:
                return False
        return True

    def ties(self, raters: Set[str]) -> dict[str, RaterTie]:
        """Returns those of `raters` of whom anything is known. The rest are strangers."""
        checked = checks.right_and_wrong(self.known, raters)
        said = checks.verdicts(self.friends, raters)
        ties = dict.fromkeys(raters & self.pinned, RaterTie(strength=1.0))
        known = {*checked, *said, *(self.own.keys() & raters), *(self.vouched.keys() & raters)}
        for rater in known - {self.viewer, *self.pinned}:
            right, wrong = checked.get(rater, (0.0, 0.0))
            liar = wrong - right > c.BAD_DEALING * self.faith + _ROUNDING
            kept = 0.0 if liar else checks.credibility(right, wrong)
            served = kept * checks.service(self.own[rater]) if rater in self.own else 0.0
            backing = max(said.get(rater, 0.0), self.vouched.get(rater, 0.0))
            vouched = 0.0 if rater in self.own else kept * backing
            agrees = min(max(right - c.ERROR_COST * wrong, 0.0) / c.FULL_TIE, 1.0)
            strength = max(served, vouched, agrees)
            ties[rater] = RaterTie(strength, served, vouched, agrees, right, wrong, liar)
        return ties


async def profile_of(view: View, friends: int, anchors: int, subject: str) -> ViewerProfile:
    """Reuses a profile while it is current. All subjects that play no part in it share one."""
    slot = "vantage", friends, anchors
    state = view.me.own.stamp, view.me.pinned, view.me.vouched
    cache = view.me.cache
    if slot not in cache or cache[slot][0] != state or len(cache[slot][1]) > _KEPT:
        cache[slot] = state, {}
    kept: dict[str | None, ViewerProfile] = cache[slot][1]
    profile = kept.get(subject) or kept.get(None)
    fits = profile and (subject == profile.without or subject not in profile.subjects)
    if not (profile and fits and await profile.is_current(view)):
        profile = ViewerProfile(view, subject)
        await profile.gather(view, friends, anchors)
        kept.pop(subject, None)
        kept[subject if subject in profile.subjects else None] = profile
    return profile


def foreseen(viewer: str, me: Experience, friends: int, anchors: int) -> dict[Kind, list[str]]:
    """Returns what the next profile reads, if its second-hand subjects stay the same."""
    latest = newest_first(me.own)
    _, kept = me.cache.get(("vantage", friends, anchors), (None, {}))
    last = next(reversed(kept.values()), None)
    others = last.second_hand[: max(anchors - len(latest), 0)] if last else []
    return {
        "subject": [viewer, *latest[:anchors], *others],
        "rater": _friends_among(latest, me.own, me.pinned - {viewer}, friends),
    }


def _truth(vote: Vote) -> float:
    return (vote.good - vote.bad) * (c.BAD_DEALING if vote.bad > vote.good else 1)


def _friends_among(
    latest: Iterable[str], own: Mapping[str, History], pinned: Set[str], most: int
) -> list[str]:
    served = islice((name for name in islice(latest, _SEARCHED) if checks.service(own[name])), most)
    return list(dict.fromkeys([*sorted(pinned), *served]))[:most]


async def _read(view: View, kind: Kind, names: list[str]) -> list[HistorySet]:
    return await (view.by_each if kind == "rater" else view.about_each)(names) if names else []
