"""What the viewer's own position says about raters, the crowd and unknown subjects."""

from collections.abc import Iterable, Mapping, Set
from itertools import islice
from typing import Any, NamedTuple

from protocols.models.base import Experience, View
from protocols.models.vantage import circle
from protocols.models.vantage.anchors import anchor_of, faith_in_crowd, records
from protocols.models.vantage.constants import BURN, FULL_TIE, MISS, ROUTINE, SLANDER
from protocols.models.vantage.voices import faded, newest_first, voice_of
from protocols.records.history import History
from protocols.records.shelf import Kind, Shelf

_ROUNDING = 1e-9
_SEARCHED = 256  # the viewer's latest subjects, among which its friends are sought
_KEPT = 64  # outlooks, for one viewer


class Tie(NamedTuple):
    """What binds one rater to the viewer."""

    strength: float  # 1 if it is pinned, or else the greatest of the next three
    served: float = 0.0  # from 0 to 1: it served the viewer well
    vouched: float = 0.0  # the viewer's friends vouch for it, or rated it good
    agrees: float = 0.0  # its verdicts match what the viewer knows
    right: float = 0.0  # the weight of the anchors that it got right
    wrong: float = 0.0
    liar: bool = False  # it was wrong so often that it is left out


class Outlook:
    """Made as if nobody had rated `without`, so that its ratings cannot judge themselves."""

    def __init__(self, view: View, without: str | None) -> None:
        self.viewer = view.viewer
        self.without = without
        self.pinned = view.me.pinned - {view.viewer}
        self.vouched = view.me.vouched
        self.own = {n: view.me.own[n] for n in newest_first(view.me.own) if n != without}
        self.parts = {view.viewer, *view.me.own}  # the subjects that would play a part in it
        self.rounds: list[tuple[Kind, list[str], list[int]]] = []  # its reads, with their stamps
        self.juries: dict[int, Any] = {}  # kept by the stamp of a subject's shelf

    async def gather(self, view: View, friends: int, anchors: int) -> None:
        async def read(kind: Kind, names: list[str]) -> dict[str, Shelf]:
            shelves = await _read(view, kind, names)
            self.rounds.append((kind, names, [shelf.stamp for shelf in shelves]))
            return dict(zip(names, shelves, strict=True))

        viewer, own = self.viewer, self.own
        mine = {name: voice_of(own[name]) for name in islice(own, anchors)}
        about = await read("subject", [viewer, *mine])
        tested = [
            anchor_of((good - bad) * (BURN if bad > good else 1), about[name], viewer)
            for name, (good, bad, _, _) in mine.items()
        ]
        replies = Shelf() if self.without == viewer else about[viewer]
        self.itself = anchor_of(SLANDER, replies, viewer, most_credit=0)  # flattery earns nothing

        by = await read("rater", _friends_among(own, own, self.pinned, friends))
        checked = records([*tested, self.itself], by.keys())
        self.friends: list[circle.Friend] = []
        for name, shelf in by.items():
            kept = circle.credibility(*checked.get(name, (0, 0)))
            weight = 1.0 if name in self.pinned else kept * circle.service(own[name])
            if shelf and weight:
                self.friends.append((weight, circle.opinions(shelf)))

        truths = circle.borrowed(self.friends, anchors - len(mine), self.parts)
        if self.without in truths:
            truths = circle.borrowed(self.friends, anchors - len(mine), {*self.parts, self.without})
            self.parts.add(self.without)
        self.parts.update(truths)
        self.borrowed = list(truths)
        about = await read("subject", list(truths))
        borrowed = [anchor_of(truths[name], about[name], viewer) for name in truths]
        self.anchors = [*tested, self.itself, *borrowed]
        self.faith = faith_in_crowd(self.anchors, viewer)

        # A viewer that reports nothing but abuse learns nothing of luck, or of unrated subjects.
        # Those most resemble the subjects of its own that nobody else has rated.
        telling = mine if any(history.good for history in own.values()) else {}
        self.dealings = faded(mine, dict.fromkeys(telling, 1.0))
        self.new_names = [(at, ROUTINE * good, ROUTINE * bad) for at, good, bad in self.dealings]
        for (good, bad, good_at, bad_at), anchor in zip(telling.values(), tested, strict=False):
            share = 1 / (1 + anchor.good + anchor.bad) ** 2
            self.new_names.append((max(good_at, bad_at), share * good, share * bad))

    async def stands(self, view: View) -> bool:
        """Each round follows from those before, so this reads only keys that `gather` would."""
        for kind, names, stamps in self.rounds:
            if [shelf.stamp for shelf in await _read(view, kind, names)] != stamps:
                return False
        return True

    def ties(self, raters: Set[str]) -> dict[str, Tie]:
        """Those of `raters` of whom anything is known. The rest are strangers."""
        checked = records(self.anchors, raters)
        said = circle.verdicts(self.friends, raters)
        ties = dict.fromkeys(raters & self.pinned, Tie(strength=1.0))
        known = {*checked, *said, *(self.own.keys() & raters), *(self.vouched.keys() & raters)}
        for rater in known - {self.viewer, *self.pinned}:
            right, wrong = checked.get(rater, (0.0, 0.0))
            liar = wrong - right > BURN * self.faith + _ROUNDING
            kept = 0.0 if liar else circle.credibility(right, wrong)
            served = kept * circle.service(self.own[rater]) if rater in self.own else 0.0
            backing = max(said.get(rater, 0.0), self.vouched.get(rater, 0.0))
            vouched = 0.0 if rater in self.own else kept * backing
            agrees = min(max(right - MISS * wrong, 0.0) / FULL_TIE, 1.0)
            strength = max(served, vouched, agrees)
            ties[rater] = Tie(strength, served, vouched, agrees, right, wrong, liar)
        return ties


async def outlook_of(view: View, friends: int, anchors: int, subject: str) -> Outlook:
    """It is kept while it stands. All subjects that play no part in it share one."""
    slot = "vantage", friends, anchors
    state = view.me.own.stamp, view.me.pinned, view.me.vouched
    cache = view.me.cache
    if slot not in cache or cache[slot][0] != state or len(cache[slot][1]) > _KEPT:
        cache[slot] = state, {}
    kept: dict[str | None, Outlook] = cache[slot][1]
    outlook = kept.get(subject) or kept.get(None)
    fits = outlook and (subject == outlook.without or subject not in outlook.parts)
    if not (outlook and fits and await outlook.stands(view)):
        outlook = Outlook(view, subject)
        await outlook.gather(view, friends, anchors)
        kept.pop(subject, None)
        kept[subject if subject in outlook.parts else None] = outlook
    return outlook


def foreseen(viewer: str, me: Experience, friends: int, anchors: int) -> dict[Kind, list[str]]:
    """What the next outlook reads, if it borrows the same anchors as the last."""
    latest = newest_first(me.own)
    _, kept = me.cache.get(("vantage", friends, anchors), (None, {}))
    last = next(reversed(kept.values()), None)
    borrowed = last.borrowed[: max(anchors - len(latest), 0)] if last else []
    return {
        "subject": [viewer, *latest[:anchors], *borrowed],
        "rater": _friends_among(latest, me.own, me.pinned - {viewer}, friends),
    }


def _friends_among(
    latest: Iterable[str], own: Mapping[str, History], pinned: Set[str], most: int
) -> list[str]:
    served = islice((name for name in islice(latest, _SEARCHED) if circle.service(own[name])), most)
    return list(dict.fromkeys([*sorted(pinned), *served]))[:most]


async def _read(view: View, kind: Kind, names: list[str]) -> list[Shelf]:
    return await (view.by_each if kind == "rater" else view.about_each)(names) if names else []
