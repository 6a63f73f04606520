from collections import defaultdict
from statistics import fmean

import pytest
from pytest import approx

from protocols.limits import MAX_INDEXED
from protocols.models import graph
from protocols.models.fctrust import FCTrust
from protocols.records.history_set import HistorySet
from tests.protocols.models.helpers import ledger_of, random_ratings
from trustnode.ledger.ratings import LedgerView


@pytest.fixture
def as_reader(monkeypatch):
    """Call it, and Ledgers read key by key, as a node must."""
    return lambda: monkeypatch.setattr(LedgerView, "sees_everything", False)


def global_trust(ledger, subject):
    return ledger.trust("viewer", subject).explanation["terms"]["T"]


def by_the_formulas(ratings):
    scores = defaultdict(lambda: defaultdict(list))
    for rater, subject, score, _ in ratings:
        scores[rater][subject].append(score)
    quality = {}
    for j, row in list(scores.items()):
        for i, given in row.items():
            alike = 0.5
            if common := row.keys() & scores[i].keys():
                gap = fmean(abs(fmean(row[k]) - fmean(scores[i][k])) for k in common)
                alike += 0.25 * (1 - gap / 0.1) if gap < 0.1 else -0.25 * (1 - 0.1 / gap)
            m, n = len(given), sum(map(len, row.values()))
            quality[j, i] = fmean(given) * m / n * 0.5 ** (1 / m) * alike
    trust = dict.fromkeys(scores, 1.0)
    for _ in range(40):
        before, trust = trust, dict.fromkeys(scores, 1.0)
        for (j, i), r in quality.items():
            trust[i] += r * before[j]
    return trust


def test_worked_densities():
    assert FCTrust().density(500, 1000) == approx(0.499307, abs=1e-6)
    assert FCTrust().density(5, 10) == approx(0.435275, abs=1e-6)


def test_one_satisfied_newcomer_gives_the_midpoint():
    ledger = ledger_of("fctrust", [("a", "b", 1, 0), ("c", "d", 0, 0)])
    assert [ledger.value("x", name) for name in "abd"] == [0, 0.5, 0]


@pytest.mark.parametrize("scipy", [False, True])
def test_the_ledger_solves_eq_7(scipy, monkeypatch):
    if scipy:
        pytest.importorskip("scipy")
    monkeypatch.setattr(graph, "_has_scipy", lambda: scipy)
    ratings = random_ratings(5, peers=40, count=500)
    ledger = ledger_of("fctrust", ratings)
    expected = by_the_formulas(ratings)
    assert {name: global_trust(ledger, name) for name in expected} == approx(expected, abs=1e-9)


def test_a_reader_reaches_the_ledgers_value(as_reader):
    ledger = ledger_of("fctrust", random_ratings(6, peers=30, count=120))
    whole = [ledger.trust("x", f"p{i}") for i in range(30)]
    as_reader()
    for expected in whole:
        trust = ledger.trust("x", expected.subject)
        assert trust.value == approx(expected.value, abs=1e-9)
        assert trust.explanation["terms"]["solved"] == "in full"


def test_a_reader_that_runs_out_of_reads_says_so_and_errs_low_by_less_as_it_reads_more(as_reader):
    ratings = random_ratings(6, peers=30, count=200)
    whole = ledger_of("fctrust", ratings).trust("x", "p0")
    as_reader()
    answers = {n: ledger_of("fctrust", ratings, budget=n).trust("x", "p0") for n in (2, 3, 10, 30)}
    for budget, trust in answers.items():
        assert f"stopped at {budget} reads" in trust.explanation["summary"]
    # The subject takes two reads, and each of its raters one.
    counted = [len(trust.explanation["counted"]) for trust in (*answers.values(), whole)]
    assert counted == [0, 1, 6, 6, 6]
    assert 0 == answers[2].value < answers[3].value < whole.value / 2
    assert 0.9 * whole.value < answers[10].value < 0.99 * whole.value < answers[30].value
    assert answers[30].value < whole.value


def test_ratings_that_left_the_raters_index_stop_counting(as_reader):
    ledger = ledger_of("fctrust", [("busy", "s0", 1, 0)])
    assert ledger.value("x", "s0") == 0.5
    for i in range(1, MAX_INDEXED + 1):
        ledger.report("busy", f"s{i}", 1, at=i)
    for _ in ("whole", "reader"):
        assert global_trust(ledger, "s0") == 1
        assert global_trust(ledger, "s1") == approx(1 + 0.25 / MAX_INDEXED)
        as_reader()


def test_a_clique_that_hides_its_index_gains_a_bounded_trust(as_reader):
    names = [f"c{i}" for i in range(10)]
    ledger = ledger_of("fctrust", [(a, b, 1, 0) for a in names for b in names if a != b])
    ledger._state.contexts["default"].by.update({name: HistorySet() for name in names})
    as_reader()
    assert global_trust(ledger, "c0") == approx(1 / (1 - 0.75))
