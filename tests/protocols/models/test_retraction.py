"""A retracted rating is gone for every model, but still tells against its rater."""

import pytest

from protocols.models import model_names
from trustnode import Ledger

NOW = 1_800_000_000.0


def market(model):
    ledger = Ledger(model)
    for number, rater in enumerate(["me", "ann", "bob"]):
        for subject in ("inn", "mill", "ann", "bob"):
            if subject != rater:
                ledger.report(rater, subject, 1, at=NOW - 9000 - number)
    ledger.report("bob", "shop", 1, at=NOW - 8000)
    return ledger


def answer(ledger, subject):
    trust = ledger.trust("me", subject, at=NOW)
    return trust.raters, trust.value, trust.evidence


@pytest.mark.parametrize("model", model_names())
@pytest.mark.parametrize("rater", ["me", "ann", "stranger"])
@pytest.mark.parametrize("subject", ["shop", "unrated"])
def test_it_is_as_if_it_had_never_been_said(model, rater, subject):
    never = market(model)
    ledger = market(model)
    for number, score in enumerate([0, 1, 0, 0]):
        ledger.report(rater, subject, score, at=NOW - 7000 + number)
    assert answer(ledger, subject) != answer(never, subject)
    assert ledger.retract(rater, subject) == ["default"]
    assert ledger.retract(rater, subject) == []
    assert answer(ledger, subject) == pytest.approx(answer(never, subject))
    for one in (never, ledger):
        one.report(rater, subject, 0.8, at=NOW - 60)
    assert answer(ledger, subject) == pytest.approx(answer(never, subject))


@pytest.mark.parametrize("model", ["vantage", "peertrust", "dytrust"])
def test_what_was_withdrawn_still_counts_when_its_rater_is_judged(model):
    values = {}
    for course in ("honest", "lied", "retracted"):
        ledger = market(model)
        for subject in ("inn", "mill") if course != "honest" else ():
            ledger.report("liar", subject, 0, at=NOW - 7000)
            if course == "retracted":
                ledger.retract("liar", subject)
        ledger.report("liar", "shop", 0, at=NOW - 8000)
        values[course] = ledger.value("me", "shop", at=NOW)
    assert values["honest"] < values["retracted"] == pytest.approx(values["lied"], abs=0.01)


def test_a_context_confines_it():
    ledger = Ledger()
    for context in ("films", "music", "default"):
        ledger.report("ann", "203.0.113.7", 0, context=context)
    assert ledger.retract("ann", "ip:203.0.113.7:6881", context="films") == ["films"]
    assert ledger.retract("ann", "203.0.113.7") == ["default", "music"]
