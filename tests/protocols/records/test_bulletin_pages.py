from contextlib import suppress
from random import Random

import msgpack
import pytest

from protocols.identity import Identity
from protocols.limits import DAY, FRONT_ACCUSATIONS, MAX_ACCUSATIONS, MAX_PAGE_BYTES, MAX_VOUCHES
from protocols.reasons import Refused
from protocols.records.layout import KeptLayout, lay_out, lay_out_vouches
from protocols.records.opinions import Opinion, Opinions
from protocols.records.page import (
    FRONT,
    REVOCATION,
    VOUCHES,
    opinions_in,
    page_domain,
    sign_page,
    vouches_in,
)
from protocols.records.statement import Verifier

NOW = 1_800_000_000
RATER = Identity(bytes(32))
ROW = ["ip:203.0.113.7", NOW, 0, 1000, 1, 0]


def opened(raw, network="main", now=NOW):
    return Verifier(network, 0).open_record(raw, now)


def forged(number=2, rows=(ROW,), version=1, at=float(NOW), context="default"):
    return signed(msgpack.packb(["page", version, RATER.public, at, number, context, list(rows)]))


def signed(body):
    return body + RATER.sign(page_domain("main") + body)


def published(opinions, before=()):
    old = {page.number: page for page in before}
    return [
        old[n] if n in old and old[n].opinions == held else sign_page(RATER, "main", n, NOW, held)
        for n, held in lay_out(opinions, before, NOW).items()
    ]


def test_a_page_reads_back_on_its_own_network_alone():
    opinions = {("default", "ip:203.0.113.7"): Opinion(NOW, 0.7, 1.0, "drain", True, True)}
    page = sign_page(RATER, "main", 2, NOW, opinions)
    assert opened(page.raw) == page and page.opinions == opinions
    with pytest.raises(Refused, match="bad_signature"):
        opened(page.raw, "other")
    with pytest.raises(Refused, match="expired"):
        opened(page.raw, now=NOW + 90 * DAY)


def test_a_revocation_never_expires():
    revocation = sign_page(RATER, "main", REVOCATION, NOW)
    assert opened(revocation.raw, now=NOW + 9000 * DAY) == revocation


def test_every_vouch_has_a_page_and_keeps_it():
    def vouching(raters, before=()):
        layout = lay_out_vouches(raters, before).items()
        return [opened(sign_page(RATER, "main", n, NOW, vouches=held).raw) for n, held in layout]

    raters = [f"{n:040x}" for n in range(MAX_VOUCHES + 1)]
    pages = vouching(raters[:-1])
    assert vouches_in(pages) == tuple(raters[:-1])
    later = vouching(raters[1:], pages)
    assert set(vouches_in(later)) == set(raters[1:])
    assert later[1:] == pages[1:]


@pytest.mark.parametrize(
    ("raw", "reason"),
    [
        (forged(version=3), "statement_version"),
        (forged(at=NOW + 900.0), "future"),
        *(
            (raw, "malformed_statement")
            for raw in (
                forged(number=-1),
                forged(number=2304, rows=[]),
                forged(number=2403, rows=[], version=2),
                forged(version=2),
                forged(number=REVOCATION),
                forged(number=VOUCHES[0]),
                forged(number=VOUCHES[0], rows=[bytes(20)] * 41),
                forged(rows=[["a", 0, 0, 1, 0, 0]] * 41),
                forged(rows=[["x" * 250, *ROW[1:]]] * 5),
                forged(rows=[["", *ROW[1:]]]),
                forged(rows=[[ROW[0], NOW + 1, *ROW[2:]]]),
                forged(rows=[[*ROW[:3], 10**6, 0, 0]]),
                forged(rows=[[*ROW[:2], -1, *ROW[3:]]]),
                forged(at=float("nan")),
                forged(context="c" * 65),
            )
        ),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_no_rater_would_sign_is_refused(raw, reason):
    with pytest.raises(Refused, match=reason):
        opened(raw)


def test_mutated_pages_are_read_or_refused():
    random = Random(0)
    read = 0
    for _ in range(3000):
        body = bytearray(random.choice([forged(), forged(VOUCHES[0], [bytes(20)])])[:-64])
        for _ in range(random.randint(1, 3)):
            body[random.choice([6, *range(41, len(body))])] = random.randrange(256)
        with suppress(Refused):
            opinions_in([opened(signed(bytes(body)))])
            read += 1
    assert 100 < read < 2900


@pytest.mark.slow
def test_the_longest_addresses_fit_up_to_the_limit_and_one_more_touches_few_pages():
    opinions = Opinions()
    for n in range(MAX_ACCUSATIONS):
        address = f"ip:2001:1db8:ffff:ffff:ffff:ffff:f{n >> 12:03x}:f{n & 4095:03x}"
        opinions.put(
            ("c" * 64, address), Opinion(NOW - 99_999 + n, 1.111, 2.222, "other", False, True)
        )
    pages = published(opinions)
    assert opinions_in(pages) == opinions.accusations
    assert max(len(page.raw) for page in pages) <= MAX_PAGE_BYTES
    front = opinions_in(page for page in pages if page.number in FRONT)
    assert front.keys() == set(list(opinions.accusations)[-FRONT_ACCUSATIONS:])
    opinions.put(("c" * 64, "ip:203.0.113.7"), Opinion(NOW, 0, 1))
    assert (
        len({page.raw for page in published(opinions, pages)} - {page.raw for page in pages}) <= 4
    )


def test_a_kept_layout_publishes_what_a_new_one_would_and_changes_few_pages(monkeypatch):
    for module in ("layout", "opinions"):
        monkeypatch.setattr(f"protocols.records.{module}.MAX_ACCUSATIONS", 120)
        monkeypatch.setattr(f"protocols.records.{module}.FRONT_ACCUSATIONS", 50)
    random, opinions, pages = Random(0), Opinions(), {}
    kept = KeptLayout({})
    for n in range(200):
        topic = random.choice(["bittorrent", "default"]), f"ip:203.0.113.{n}"
        opinions.put(topic, Opinion(NOW - 999 + n, 0, 1, lasting=random.random() < 0.1))
        changed = kept.add({topic: opinions.get(topic)}, NOW)
        assert 1 <= len(changed) <= 4
        pages |= {n: sign_page(RATER, "main", n, NOW, held) for n, held in changed.items()}
        assert opinions_in(pages.values()) == opinions.published(whole=True)
        front = opinions_in(page for page in pages.values() if page.number in FRONT)
        assert front == opinions.published(whole=False)
    assert set(pages.values()) <= set(published(opinions, pages.values()))
    assert kept.add({topic: opinions.get(topic), ("default", "private"): None}, NOW) == {}
    for other in (None, Opinion(NOW, 0, 1.7)):
        assert kept.add({topic: other}, NOW) is None
    for other in (Opinion(NOW, 1, 0), Opinion(NOW + DAY, 0, 1), Opinion(NOW - 99 * DAY, 0, 1)):
        assert kept.add({("default", "bob"): other}, NOW) is None


def test_lapsed_opinions_leave_unless_they_last():
    opinions = Opinions()
    for name, age, lasting in (("new", 0, False), ("old", 31, False), ("lasting", 999, True)):
        opinions.put(("default", name), Opinion(int(NOW - age * DAY), 0, 1, lasting=lasting))
    assert {name for _, name in opinions_in(published(opinions))} == {"new", "lasting"}


def test_what_does_not_fit_the_front_goes_to_the_back():
    opinions = Opinions()
    for n in range(300):
        opinions.put((f"context {n}", "bob"), Opinion(NOW, 0, 1))
    assert opinions_in(published(opinions)) == opinions.accusations
