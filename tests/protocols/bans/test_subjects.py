from random import Random

import pytest

from protocols.bans import subjects
from protocols.bans.subjects import parse_published, parse_subject


def test_the_short_cuts_agree_with_the_full_parser(monkeypatch):
    random = Random(0)
    texts = ["1.2.3.4", "ip:1.2.3.04", "2001:db8::/64", "2001:db8::1/64", "2001::1", "2001:db8:::1"]
    for _ in range(2000):
        groups = [random.choice(["2001", "2400", "3fff"])]
        groups += random.choices(["0", "0", "00", "a", "db8", "ffff"], k=random.randint(0, 7))
        text = ":".join(groups) + ("::" + random.choice(["", "1", "/64"])) * (len(groups) < 8)
        texts.append(random.choice(["", "ip:"]) + text)
    quick = [parse_subject(text) for text in texts]
    monkeypatch.setattr(subjects, "_usual", lambda text: None)
    assert quick == [parse_subject(text) for text in texts]


@pytest.mark.parametrize("subject", ["1.2.3.4", "ip:01.2.3.4", " ", "ip:" + "\u0958" * 84])
def test_a_subject_that_a_page_misspells_is_only_a_name(subject):
    assert parse_published(subject) == (subject, subject, None, None, False)
