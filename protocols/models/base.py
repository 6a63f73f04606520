"""The one interface between trust models and whatever holds the ratings.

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
from protocols.records.presence import Presence
from protocols.records.ratings import Rating, number
from protocols.records.shelf import Kind, Shelf


class Explanation(TypedDict, total=False):
    """Plain JSON data. The command line and the page show every key that is present."""

    summary: str  # what decided the value, in plain words
    terms: dict[str, float | str | None]  # the model's named quantities
    chain: list[dict[str, Any]]  # runs, oldest first: good, length, start
    counted: list[dict[str, Any]]  # raters that counted: rater, weight, reason
    left_out: list[dict[str, Any]]  # raters filtered out or discounted: rater, reason


class Verdict(NamedTuple):
    value: float  # in [0, 1]
    evidence: float = 0.0  # how many ratings' worth of evidence stand behind the value
    explanation: Explanation | None = None


class Agreed(NamedTuple):
    """What a subject's managers computed."""

    trust: float
    at_rest: bool  # False while their values still move


class Experience(ABC):
    """What only the viewer knows, in one context."""

    def __init__(self) -> None:
        self.own = Shelf()  # its histories of the MAX_OWN subjects it rated last
        self.pinned = frozenset[str]()  # raters that the user believes
        self.vouched: Mapping[str, float] = {}  # those that they vouch for, with a weight up to 1
        self.presence = Presence()
        self.cache: dict[Hashable, Any] = {}  # a model's scratch space; it must change no answer

    @abstractmethod
    def dealings(self, subject: str | None = None) -> Sequence[Rating]:
        """Its last MAX_DEALINGS ratings, of one subject or of all, in time order."""


class View(ABC):
    """One query's window on the ratings of one context."""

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

    async def about(self, subject: str) -> Shelf:
        """Every rater's history of `subject`, the viewer's included. One read."""
        return (await self.about_each([subject]))[0]

    async def by(self, rater: str) -> Shelf:
        """The histories of the MAX_INDEXED subjects that `rater` rated last. One read."""
        return (await self.by_each([rater]))[0]

    async def about_each(self, subjects: Iterable[str]) -> list[Shelf]:
        return await self._load("subject", self._spend("subject", subjects))

    async def by_each(self, raters: Iterable[str]) -> list[Shelf]:
        return await self._load("rater", self._spend("rater", raters))

    def everything(self) -> Everything:
        """Every rater's shelf. Only a Ledger has this."""
        raise InvalidInput("this model needs all ratings at once, so it runs in a Ledger only")

    async def solved(self, model: "Model", subject: str) -> Agreed | None:
        """What the subject's managers computed for this model, if the network does such work."""
        return None

    @property
    def reads(self) -> int:
        """How many different keys the query has read."""
        return len(self._read["subject"]) + len(self._read["rater"])

    def _spend(self, kind: Kind, names: Iterable[str]) -> list[str]:
        names = list(names)
        self._read[kind].update(names)
        if self.reads > self._reads:
            raise InvalidInput(f"the model read more than the {self._reads} keys it declares")
        return names

    @abstractmethod
    async def _load(self, kind: Kind, names: list[str]) -> list[Shelf]: ...


@dataclass(frozen=True)
class Model(ABC):
    """Subclass this, name it, declare its parameters with `parameter`, and write `evaluate`."""

    name: ClassVar[str]

    @property
    def reads(self) -> float:
        """The most keys one query reads. A Node and a Ledger both hold the model to it."""
        return 1

    @abstractmethod
    async def evaluate(self, view: View, subject: str) -> Verdict: ...

    def foresee(self, viewer: str, me: Experience) -> Mapping[Kind, Sequence[str]]:
        """The keys that a query is likely to read, which a Node fetches along with its subject."""
        return {}

    def __init_subclass__(cls) -> None:
        if not hasattr(cls, "name") and "evaluate" in vars(cls):
            cls.name = cls.__name__.lower()

    def __post_init__(self) -> None:
        for spec in fields(self):
            if spec.metadata:
                value = check_parameter(
                    f"{self.name}'s {spec.name}", getattr(self, spec.name), spec
                )
                object.__setattr__(self, spec.name, value)


def parameter(
    default: float | str,
    meaning: str,
    *,
    low: float = 0.0,
    high: float = inf,
    above: bool = False,
    choices: tuple[str, ...] = (),
) -> Any:
    """A checked parameter: one of `choices`, or a number from `low` (or `above` it) to `high`.

    An int default makes it a whole number.
    """
    metadata = {"meaning": meaning, "low": low, "high": high, "above": above, "choices": choices}
    return field(default=default, metadata=metadata)


def check_parameter(name: str, value: object, spec: Any) -> object:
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
