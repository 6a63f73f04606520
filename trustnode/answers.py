"""Defines the answers that Node and Ledger share, and chooses a partner by them."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from random import Random
from typing import Annotated, Literal, get_args

from protocols.addresses import rated_as
from protocols.errors import InvalidInput, shown
from protocols.models.base import Explanation, Model, Verdict
from protocols.records.ratings import canonical_subject, number
from trustnode.fields import Complete, Context, ListName, Share, Subject, about

Strategy = Literal["best", "proportional"]
STRATEGIES = get_args(Strategy)

_PLACE = {"allow": 0, None: 1, "deny": 2}


@dataclass(frozen=True)
class Trust:
    """A Trust says how far a viewer trusts a subject, as a `value` from 0 to 1, and why."""

    subject: Subject
    model: str
    value: Share
    raters: Annotated[int, about("Whose statements were found, before any filter")]
    complete: Complete
    explanation: Explanation = field(hash=False)
    evidence: Annotated[float, about("How many ratings' worth stand behind the value")] = 0.0
    listed: Annotated[ListName | None, about("Its list decides the order, not the value")] = None


@dataclass(frozen=True)
class Receipt:
    """A Receipt says how far a rating was delivered. It is on the rater's disk in any case."""

    subject: Subject
    context: Context
    sequence: Annotated[int, about("How many ratings this node has now given it in this context")]
    replicas: Annotated[int, about("Managers that have it; unless private, the rest get it later")]
    reason: Annotated[str | None, about("Why fewer than a majority of the managers have it")] = None
    warning: Annotated[str | None, about("Why what looks like addresses blocks nothing")] = None


def make_trust(subject: str, model: Model, verdict: object, raters: int, complete: bool) -> Trust:
    if not isinstance(verdict, Verdict):
        raise InvalidInput(f"{model.name}'s evaluate must return a trustnode.Verdict")
    value = number(f"the value that {model.name} returned", verdict.value, 0, 1)
    explanation = verdict.explanation or {}
    return Trust(subject, model.name, value, raters, complete, explanation, float(verdict.evidence))


def candidates(subjects: Iterable[str]) -> dict[str, str]:
    """Maps each distinct subject, spelled as its answer will be, to the name it is rated under."""
    if isinstance(subjects, str | bytes) or not isinstance(subjects, Iterable):
        raise InvalidInput("subjects must be a list of subjects")
    return {spelled: rated_as(spelled) for spelled in map(canonical_subject, subjects)}


def best_first(answers: Iterable[Trust]) -> list[Trust]:
    return sorted(answers, key=lambda trust: (_PLACE[trust.listed], -trust.value))


def check_strategy(strategy: str) -> None:
    if strategy not in STRATEGIES:
        raise InvalidInput(
            f"unknown strategy {shown(strategy)}; choose from {', '.join(STRATEGIES)}"
        )


def pick(answers: Sequence[Trust], strategy: str, random: Random) -> str:
    """Picks the most trusted, or draws one in proportion to trust, as in RunTrust §5.2."""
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
