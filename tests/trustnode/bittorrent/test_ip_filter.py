from random import Random

import libtorrent as lt

from trustnode.bittorrent.ip_filter import Filter
from trustnode.blocking.addresses import Span, flatten, network_of, span_of


async def test_the_filter_is_always_the_hosts_rules_and_ours(session):
    random, ours, hosts = Random(1), Filter(session), set()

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
            hosts = set(range(first, last + 1)) | (set() if anew else hosts)
        if random.random() < 0.5 or _ == 0:
            starts = random.sample(range(32), random.randint(0, 3))
            layers = [(Span(4, n, n + random.choice([0, 7])), n) for n in starts]
            wanted = {span for span, _ in flatten(layers)}
        ours.apply(wanted)
        assert blocked() == hosts | {n for s in wanted for n in range(s.first, s.last + 1)}
    ours.apply(set())
    assert blocked() == hosts


async def test_rules_left_by_a_crash_are_taken_out(session):
    Filter(session).apply({span_of(network_of("2001:db8::/64"))})
    assert session.get_ip_filter().access("2001:db8::5")
    Filter(session).apply(set())
    assert not session.get_ip_filter().access("2001:db8::5")
