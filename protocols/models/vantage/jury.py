"""One subject's raters, sorted by what ties them to the viewer, and weighed."""

from typing import NamedTuple

from protocols.models.vantage.circle import MEMBER, credibility
from protocols.models.vantage.digest import heard, verdicts
from protocols.models.vantage.outlook import Outlook
from protocols.models.vantage.record import Mark, marks, worth
from protocols.records.shelf import Shelf

PINNED, CIRCLE, AGREEING, STRANGER = TIERS = range(4)

RATER_WORTH = 4.0  # the most that one rater's ratings of one subject count for
DISCREDITED = 0.05  # the credibility below which a rater is not heard
AGREES = 0.5  # anchors right less anchors wrong, above which a rater is tied
FULL_TIE = 2.0  # and at which the tie is complete
CHANNEL = 2.0  # raters' worth that come in through one direct contact, on one subject


class Juror(NamedTuple):
    rater: str
    weight: float  # of its ratings against those of others
    evidence: float  # ratings' worth that it adds to its tier


class Jury(NamedTuple):
    """By tier. A tier's record includes the tiers before it."""

    jurors: list[list[Juror]]
    records: list[list[Mark]]
    evidence: list[float]
    discredited: list[str]
    unheard: list[str]  # older than the VOICES newest of their tier


def jury_of(outlook: Outlook, shelf: Shelf) -> Jury:
    ties, discredited = _sort(outlook, shelf)
    jury = Jury([], [], [], discredited, [])
    known: dict[str, list[Mark]] = shelf.derive("vantage marks", dict)
    record: list[Mark] = []
    for tier, members in enumerate(ties):
        jurors = []
        if members:
            voices = heard(members, shelf)
            jury.unheard.extend(rater for rater in members if rater not in voices)
            if tier == CIRCLE:
                _narrow(voices, members, outlook)
            record = record.copy()
            for rater, part in voices.items():
                weight, tie = members[rater]
                history = shelf[rater]
                weight *= part
                if rater not in known:
                    known[rater] = marks(history, RATER_WORTH)
                record += [(at, weight * good, weight * bad) for at, good, bad in known[rater]]
                jurors.append(
                    Juror(rater, weight, weight * tie * worth(history.ratings, RATER_WORTH))
                )
            record.sort(reverse=True)
        jury.jurors.append(jurors)
        jury.records.append(record)
        jury.evidence.append(sum(juror.evidence for juror in jurors))
    return jury


def _sort(outlook: Outlook, shelf: Shelf) -> tuple[list[dict[str, tuple[float, float]]], list[str]]:
    """Each tier's raters, newest first, with credibility and tie; and the discredited."""
    circle = outlook.circle
    agreement = outlook.agreement(shelf)
    ties: list[dict[str, tuple[float, float]]] = [{} for _ in TIERS]
    discredited = []
    for rater in verdicts(shelf):
        if rater == circle.viewer:
            continue
        right, wrong = agreement[rater]
        weight = credibility(right, wrong) if wrong else 1.0
        if rater in circle.pinned:
            ties[PINNED][rater] = 1.0, 1.0
        elif weight < DISCREDITED:
            discredited.append(rater)
        elif (standing := circle.standing(rater)) > MEMBER:
            ties[CIRCLE][rater] = weight, standing
        elif right - wrong > AGREES:
            ties[AGREEING][rater] = weight, min((right - wrong) / FULL_TIE, 1.0)
        else:
            ties[STRANGER][rater] = weight, 1.0
    return ties, discredited


def _narrow(
    voices: dict[str, float], members: dict[str, tuple[float, float]], outlook: Outlook
) -> None:
    """Hold all who came in through one contact to CHANNEL, however many that contact praised."""
    sponsors = {rater: outlook.circle.sponsor(rater) for rater in voices}
    load: dict[str, float] = {}
    for rater, sponsor in sponsors.items():
        weight, standing = members[rater]
        load[sponsor] = load.get(sponsor, 0.0) + voices[rater] * weight * standing
    for rater, sponsor in sponsors.items():
        voices[rater] *= min(CHANNEL / load[sponsor], 1.0)
