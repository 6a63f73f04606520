"""Answers, and the ways of choosing a partner by them. Node and Ledger share all of it."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from random import Random

from protocols.errors import InvalidInput, shown
from protocols.models.base import Explanation, Model, Verdict
from protocols.records.ratings import canonical_subject, number

STRATEGIES = ("best", "proportional")

_PLACE = {"allow": 0, None: 1, "deny": 2}


@dataclass(frozen=True)
class Trust:
    subject: str
    model: str
    value: float  # in [0, 1]
    raters: int  # whose statements were found, before any filter
    complete: bool  # False if ratings may exist that could not be fetched
    explanation: Explanation = field(hash=False)
    evidence: float = 0.0  # how many ratings' worth of evidence stand behind the value
    listed: str | None = None  # "allow" or "deny": it decides the order, and leaves the value alone


@dataclass(frozen=True)
class Receipt:
    subject: str
    context: str
    sequence: int  # how many ratings this node has now given the subject in this context
    replicas: int  # managers that had committed it on return; at 0 the node delivers it later
    reason: str | None = None  # why fewer than a majority of the managers have it
    warning: str | None = None  # why it can block nothing, though the subject looks like addresses


def make_trust(subject: str, model: Model, verdict: object, raters: int, complete: bool) -> Trust:
    if not isinstance(verdict, Verdict):
        raise InvalidInput(f"{model.name}'s evaluate must return a trustnode.Verdict")
    value = number(f"the value that {model.name} returned", verdict.value, 0, 1)
    explanation = verdict.explanation or {}
    return Trust(subject, model.name, value, raters, complete, explanation, float(verdict.evidence))


def candidates(subjects: Iterable[str]) -> list[str]:
    """The distinct subjects, in the order given."""
    if isinstance(subjects, str | bytes) or not isinstance(subjects, Iterable):
        raise InvalidInput("subjects must be a list of subjects")
    return list(dict.fromkeys(canonical_subject(subject) for subject in subjects))


def best_first(answers: Iterable[Trust]) -> list[Trust]:
    return sorted(answers, key=lambda trust: (_PLACE[trust.listed], -trust.value))


def check_strategy(strategy: str) -> None:
    if strategy not in STRATEGIES:
        raise InvalidInput(
            f"unknown strategy {shown(strategy)}; choose from {', '.join(STRATEGIES)}"
        )


def pick(answers: Sequence[Trust], strategy: str, random: Random) -> str:
    """RunTrust §5.2: the most trusted (ties at random), or one drawn in proportion to trust."""
    if not answers:
        raise InvalidInput("there is no subject to choose from")
    first = min((trust.listed for trust in answers), key=_PLACE.__getitem__)
    if first == "deny":
        raise InvalidInput("there is no subject to choose from: all are on the deny list")
    answers = [trust for trust in answers if trust.listed == first]
    top = max(trust.value for trust in answers)
    if strategy == "proportional" and top > 0:
        return random.choices(answers, [trust.value for trust in answers])[0].subject
    return random.choice([trust.subject for trust in answers if trust.value == top])
