from random import Random

import libtorrent as lt
import pytest

from protocols.addresses import Span, network_of, span_of
from trustnode.bittorrent.guard import rule_edges
from trustnode.bittorrent.guard.ip_filter import TRIES, IpFilter
from trustnode.blocklists.range_map import overlay


@pytest.mark.parametrize("portions", [False, True], ids=["read whole", "read in portions"])
async def test_the_filter_is_always_the_applications_rules_and_ours(session, portions, monkeypatch):
    if portions:
        monkeypatch.setattr(rule_edges, "SMALL", -1)
        monkeypatch.setattr(rule_edges, "FEW", 4)
    random, ours, theirs = Random(1), IpFilter(session), set()

    def blocked():
        rules = session.get_ip_filter()
        return {n for n in range(40) if rules.access(f"0.0.0.{n}") & 1}

    for _ in range(200):
        first, last = sorted(random.choices(range(40), k=2))
        if random.random() < 0.4:
            anew = random.random() < 0.6
            rules = lt.ip_filter() if anew else session.get_ip_filter()
            rules.add_rule(f"0.0.0.{first}", f"0.0.0.{last}", 1)
            session.set_ip_filter(rules)
            theirs = set(range(first, last + 1)) | (set() if anew else theirs)
        if random.random() < 0.5 or _ == 0:
            starts = random.sample(range(32), random.randint(0, 3))
            layers = [(Span(4, n, n + random.choice([0, 7])), n) for n in starts]
            wanted = {span for span, _ in overlay(sorted(layers))}
        ours.apply(wanted)
        assert blocked() == theirs | {n for s in wanted for n in range(s.first, s.last + 1)}
    ours.apply(set())
    assert blocked() == theirs


async def test_rules_left_by_a_crash_are_taken_out(session):
    IpFilter(session).apply({span_of(network_of("2001:db8::/64"))})
    assert session.get_ip_filter().access("2001:db8::5")
    later = IpFilter(session)
    later.apply(set())
    assert not session.get_ip_filter().access("2001:db8::5")


async def test_only_the_rules_within_our_ranges_are_exported(session, monkeypatch):
    rules = lt.ip_filter()
    for number in range(0, 2000, 2):
        address = f"240.0.{number // 100}.{number % 100}"
        rules.add_rule(address, address, 1)
    session.set_ip_filter(rules)
    before = rules.export_filter()
    export = lt.ip_filter.export_filter
    exported = []

    def counted(self):
        families = export(self)
        exported.extend(rule for family in families for rule in family)
        return families

    monkeypatch.setattr(lt.ip_filter, "export_filter", counted)
    ours = IpFilter(session)
    ours.apply({span_of(network_of(text)) for text in ("240.0.1.0/29", "240.0.18.0/29", "::/0")})
    assert session.get_ip_filter().access("240.0.18.3")
    ours.close()
    assert 0 < len(exported) < 100
    assert export(session.get_ip_filter()) == before


@pytest.mark.parametrize("overtaken", range(TRIES))
async def test_an_edit_never_undoes_what_the_application_set_meanwhile(session, overtaken):
    theirs = [f"203.0.113.{number}" for number in range(overtaken)]
    waiting = list(theirs)
    ours = IpFilter(session)
    ours.apply(())

    def read_and_be_overtaken():
        stale = lt.session.get_ip_filter(session)
        if waiting:
            rules = lt.session.get_ip_filter(session)
            rules.add_rule(waiting[0], waiting.pop(0), 1)
            session.set_ip_filter(rules)
        return stale

    session.get_ip_filter = read_and_be_overtaken
    ours.apply({span_of(network_of("198.51.100.1"))})
    assert not waiting
    assert all(map(session.get_ip_filter().access, [*theirs, "198.51.100.1"]))


async def test_a_rule_that_an_older_copy_brings_back_is_taken_out_again(session):
    ours = IpFilter(session)
    ours.apply({span_of(network_of("198.51.100.0/24"))})
    older = session.get_ip_filter()
    ours.apply(set())
    session.set_ip_filter(older)
    ours.close()
    assert session.get_ip_filter().export_filter() == lt.ip_filter().export_filter()
