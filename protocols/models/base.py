"""Defines the one interface between trust models and whatever holds the ratings.

A model is a frozen dataclass of parameters with an `evaluate` coroutine. It awaits nothing but its
`View`: a Node answers from the DHT, a Ledger at once from memory, and the model cannot tell which.
"""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from math import inf
from typing import Any, ClassVar, NamedTuple, TypedDict

from protocols.errors import InvalidInput, shown
from protocols.models.everything import Everything
from protocols.records.history_set import HistorySet, Kind
from protocols.records.presence import Presence
from protocols.records.ratings import Rating, number


class Explanation(TypedDict, total=False):
    """An Explanation is JSON data. The command line and the page show each key that it has."""

    summary: str  # what decided the value, in plain words
    terms: dict[str, float | str | None]  # the model's named quantities
    chain: list[dict[str, Any]]  # runs, oldest first: good, length, start
    counted: list[dict[str, Any]]  # raters that counted: rater, weight, reason
    left_out: list[dict[str, Any]]  # raters filtered out or discounted: rater, reason


class Verdict(NamedTuple):
    """A Verdict is what `Model.evaluate` returns. A value outside [0, 1] raises InvalidInput."""

    value: float  # the trust, from 0 to 1
    evidence: float = 0.0  # how many ratings' worth of evidence stand behind the value
    explanation: Explanation | None = None  # may be left out where `view.explain` is False


class Agreed(NamedTuple):
    trust: float  # what a subject's managers computed
    at_rest: bool  # False while their values still move


class Experience(ABC):
    """An Experience holds what only the viewer knows, in one context."""

    def __init__(self) -> None:
        self.own = HistorySet()  # its histories of the MAX_OWN subjects it rated last
        self.pinned = frozenset[str]()  # raters that the user believes
        self.vouched: Mapping[str, float] = {}  # those that they vouch for, with a weight up to 1
        self.presence = Presence()
        self.cache: dict[Hashable, Any] = {}  # a model's scratch space; it must change no answer

    @abstractmethod
    def dealings(self, subject: str | None = None) -> Sequence[Rating]:
        """Returns its last MAX_DEALINGS ratings, of one subject or of all, in time order."""


class View(ABC):
    """A View gives one query the ratings of one context.

    Each subject or rater that the query fetches is one read. A fetch raises InvalidInput if it
    takes the query past its model's `reads`. A model must not change what it is given.
    """

    sees_everything = False  # whether `everything` works

    def __init__(
        self, viewer: str, me: Experience, now: float, reads: float, explain: bool = True
    ) -> None:
        self.viewer = viewer
        self.me = me
        self.now = now  # the time that ages evidence; a later rating has age zero
        self.explain = explain  # False when nobody will read the explanation
        self._reads = reads
        self._read: dict[Kind, set[str]] = {"subject": set(), "rater": set()}

    async def about(self, subject: str) -> HistorySet:
        """Returns each rater's history of `subject`, the viewer's included, by rater."""
        return (await self.about_each([subject]))[0]

    async def by(self, rater: str) -> HistorySet:
        """Returns the histories of the 512 subjects that `rater` rated last, by subject."""
        return (await self.by_each([rater]))[0]

    async def about_each(self, subjects: Iterable[str]) -> list[HistorySet]:
        """Returns `about` for each of `subjects`, in their order. They are fetched together."""
        return await self._load("subject", self._spend("subject", subjects))

    async def by_each(self, raters: Iterable[str]) -> list[HistorySet]:
        """Returns `by` for each of `raters`, in their order. They are fetched together."""
        return await self._load("rater", self._spend("rater", raters))

    def everything(self) -> Everything:
        """Returns every rater's histories. Raises InvalidInput except in a Ledger."""
        raise InvalidInput("this model needs all ratings at once, so it runs in a Ledger only")

    async def solved(self, model: "Model", subject: str) -> Agreed | None:
        """Returns what the subject's managers computed for `model`, or None if they do not."""
        return None

    @property
    def reads(self) -> int:
        """Returns how many different keys the query has read."""
        return len(self._read["subject"]) + len(self._read["rater"])

    def _spend(self, kind: Kind, names: Iterable[str]) -> list[str]:
        names = list(names)
        self._read[kind].update(names)
        if self.reads > self._reads:
            raise InvalidInput(f"the model read more than the {self._reads} keys it declares")
        return names

    @abstractmethod
    async def _load(self, kind: Kind, names: list[str]) -> list[HistorySet]: ...


@dataclass(frozen=True)
class Model(ABC):
    """A Model turns ratings into a trust value.

    A subclass is a frozen dataclass that declares its fields with `parameter`, and has `evaluate`.
    Its `name` defaults to the class's, in lower case. A bad parameter raises InvalidInput.
    """

    name: ClassVar[str]

    @property
    def reads(self) -> float:
        """Returns the most keys that one query reads. A Node and a Ledger both enforce it."""
        return 1

    @abstractmethod
    async def evaluate(self, view: View, subject: str) -> Verdict:
        """Returns how far `view.viewer` should trust `subject`. It may await only the view."""

    def foresee(self, viewer: str, me: Experience) -> Mapping[Kind, Sequence[str]]:
        """Returns the names that a query will likely read, which a Node then fetches early."""
        return {}

    def __init_subclass__(cls) -> None:
        if not hasattr(cls, "name") and "evaluate" in vars(cls):
            cls.name = cls.__name__.lower()

    def __post_init__(self) -> None:
        check_parameters(self, self.name)


def parameter(
    default: float | str,
    meaning: str,
    *,
    low: float = 0.0,
    high: float = inf,
    above: bool = False,
    choices: tuple[str, ...] = (),
) -> Any:
    """Returns a dataclass field for a model's parameter, which `trustnode models` lists.

    `meaning` describes it there. Its value is one of `choices`, or else a number from `low` to
    `high`: a whole one if `default` is an int, and not `low` itself if `above` is set. Any other
    value raises InvalidInput when the model is made.
    """
    metadata = {"meaning": meaning, "low": low, "high": high, "above": above, "choices": choices}
    return field(default=default, metadata=metadata)


def check_parameters(owner: Any, name: str) -> None:
    """Checks and normalises the fields of a frozen dataclass that `parameter` declared."""
    for spec in fields(owner):
        if spec.metadata:
            value = _checked(f"{name}'s {spec.name}", getattr(owner, spec.name), spec)
            object.__setattr__(owner, spec.name, value)


def _checked(name: str, value: object, spec: Any) -> object:
    rule = spec.metadata
    if rule["choices"]:
        if value not in rule["choices"]:
            raise InvalidInput(
                f"{name} must be one of {', '.join(rule['choices'])}, not {shown(value)}"
            )
        return value
    checked = number(name, value, rule["low"], rule["high"])
    if rule["above"] and checked == rule["low"]:
        raise InvalidInput(f"{name} must be above {rule['low']:g}")
    if isinstance(spec.default, int):
        if not checked.is_integer():
            raise InvalidInput(f"{name} must be a whole number, not {shown(value)}")
        return int(checked)
    return checked
