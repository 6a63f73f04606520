"""Each paper's market keeps the rules that the paper states."""

from statistics import fmean

import pytest
from pytest import approx

from protocols.limits import DAY
from protocols.models.codytrust import CoDyTrust
from trustnode.lab.market.attackers import Attack, Colluder, Liar
from trustnode.lab.reproduce.codytrust import Refusing, Varying
from trustnode.lab.reproduce.fctrust import trust_error
from trustnode.lab.reproduce.file_sharing import FileSharing
from trustnode.lab.reproduce.markets import of_honest, setting, success
from trustnode.lab.reproduce.tmrr import Retrying, three_peers


def rate(market, peer, score):
    for n in range(3):
        market.ledger.report(f"witness {n}", peer.name, score, at=market.now)


def test_codytrust_asks_the_most_trusted_holder_who_refuses_the_distrusted():
    market = Refusing(setting(Attack(), peers=10, cycles=1), CoDyTrust(frame=DAY))
    customer, unknown, best = market.honest[:3]
    suspect, unsuspected = market.attackers[:2]
    rate(market, best, 1)
    rate(market, suspect, 0)
    chosen = [market.provider(peer, [unknown, best]) for peer in (customer, unsuspected, suspect)]
    assert chosen == [best, best, None]


@pytest.mark.parametrize(("kind", "defined"), [(Refusing, False), (Varying, True)])
def test_pearsons_coefficient_is_defined_only_where_scores_vary(kind, defined):
    market = kind(setting(Liar(share=0.25), peers=12, cycles=8), CoDyTrust(frame=DAY))
    market.play()
    assert market.correlated() > 0.3 if defined else market.correlated() == 0


@pytest.fixture(scope="module")
def network():
    return FileSharing(setting(Colluder(fakes=0), peers=1000, cycles=2), "none")


def test_fctrusts_network_has_the_papers_degrees_and_files(network):
    for peers, degree in ((network.honest, 3), (network.attackers, 6)):
        assert fmean(len(network.links[peer]) for peer in peers) == approx(degree, abs=0.05)
    assert len(network.holders) == 10_000
    assert all(any(peer.honest for peer in holders) for holders in network.holders)


def test_a_flood_goes_four_hops_and_so_favours_the_better_linked_attackers(network):
    offers = [network.offers(peer) for peer in network.honest]
    assert all(offers)
    assert 0.55 < fmean(not offer.honest for some in offers for offer in some) < 2 / 3
    line = FileSharing(setting(peers=12, cycles=1), "none")
    line.links = {peer: set(line.peers[k + 1 : k + 2]) for k, peer in enumerate(line.peers)}
    assert line._flood(line.peers[0]) == set(line.peers[:5])


def test_on_the_other_reading_every_search_finds_an_honest_copy():
    market = FileSharing(setting(Attack(), peers=1000, cycles=1), "none", "honest copy")
    assert all(any(offer.honest for offer in market.offers(peer)) for peer in market.attackers)


def test_colluders_serve_only_each_other_well_and_all_dealings_count(network):
    dealings = network.play()
    by_colluders = [one for one in dealings if not one.provider.honest]
    assert {(one.customer.honest, one.good) for one in by_colluders} == {
        (True, False),
        (False, True),
    }
    assert len(dealings) == 2000
    assert success(dealings) == approx((1 + success(of_honest(dealings))) / 2)


def test_a_newcomer_is_chosen_one_time_in_ten():
    market = FileSharing(setting(peers=12, cycles=1), "fctrust")
    customer, known, new = market.peers[:3]
    known.uploads = 1
    rate(market, known, 1)
    chosen = [market.provider(customer, [new, known]) for _ in range(2000)]
    assert chosen.count(new) / 2000 == approx(0.1, abs=0.02)


def test_the_trust_error_is_relative_and_ignores_the_scale():
    assert trust_error([1, 3], [2, 6]) == 0
    assert trust_error([1, 3], [2, 2]) == approx(((1 + 1 / 9) / 2) ** 0.5)


def test_tmrr_accepts_the_first_provider_that_passes_and_else_the_best():
    market = Retrying(setting(Attack(), peers=12, cycles=1), "tmrr")
    customer, unknown, best, poor = market.honest[:4]
    cheat = market.attackers[0]
    rate(market, best, 1)
    rate(market, cheat, 0)
    market.ledger.report("witness", poor.name, 0, at=market.now)
    assert market.provider(customer, [cheat, unknown, best]) is unknown
    assert market.provider(customer, [cheat, poor]) is poor


def test_tmrrs_three_peers_start_where_the_paper_puts_them():
    *_, panel = three_peers(quick=True)
    assert [curve[0] for curve in panel.curves.values()] == approx([0.5, 0.6, 0.9])


@pytest.mark.parametrize(("kind", "choice"), [(None, 1), ("blind", 0), ("loyal", 2)])
def test_colluders_ask_the_most_trusted_or_anyone_or_an_accomplice(kind, choice):
    market = FileSharing(setting(Colluder(), peers=12, cycles=1), "fctrust", "random offers", kind)
    colluder, accomplice = market.attackers[:2]
    offers = [*market.honest[:2], accomplice]
    for offer in offers:
        offer.uploads = 1
    rate(market, offers[1], 1)
    assert market.provider(colluder, offers) is offers[choice]
