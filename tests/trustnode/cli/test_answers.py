from dataclasses import asdict

import pytest

from trustnode import Ledger
from trustnode.cli.answers import print_ranking, print_trust
from trustnode.cli.client import CommandClient
from trustnode.cli.output import out


class Nameless(CommandClient):
    names = property(lambda self: {})


NAMELESS = Nameless(None)


@pytest.fixture
def answers():
    ledger = Ledger()
    for rater, subject in [("a", "once"), *((rater, "often") for rater in "abcd")]:
        ledger.report(rater, subject, 1, at=0)
    return ledger.rank("me", ["typo", "once", "often"], at=0)


def test_rank_tells_no_record_and_a_thin_one_from_a_good_one(answers):
    with out.capture() as shown:
        print_ranking(answers, NAMELESS)
    assert [" ".join(line.split()) for line in shown.get().splitlines()[1:]] == [
        "0.975 4 often",
        "0.953 1 once thin evidence",
        "unknown 0 typo no ratings; ranks as 0.930",
    ]


def test_so_does_trust(answers):
    lines = []
    for answer in answers:
        with out.capture() as shown:
            print_trust(asdict(answer), NAMELESS)
        lines.append(shown.get().splitlines()[0])
    assert lines == [
        "often  0.975",
        "once  0.953  (thin evidence)",
        "typo  unknown  (no ratings; ranks as 0.930)",
    ]
