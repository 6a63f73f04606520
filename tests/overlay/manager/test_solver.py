"""FCTrust solved at the managers."""

from asyncio import sleep
from itertools import pairwise
from random import Random

import pytest
from pytest import approx

from overlay.manager.solver import LONGEST_REST
from protocols.models.fctrust.signed import Result, basis_of, sign_result
from protocols.reasons import Reason
from protocols.wire.messages import ReportReply, ReportRequest, SolvedReply, SolvedRequest
from tests.overlay import hostile
from tests.overlay.simulation import key_for, peer, simulated
from trustnode import Ledger


class Market:
    """Nodes that solve, and a Ledger that hears the same ratings."""

    async def open(self, net, size, **settings):
        self.nodes = await net.grow(size, **{"solve_fctrust": True} | settings)
        self.reader = await net.add(client=True, solve_fctrust=True)
        self.ledger = Ledger("fctrust")
        return self

    async def rate(self, node, subject, score=1.0, context="default"):
        await node.report(subject, score, context=context)
        self.ledger.report(node.id, subject, score, context=context)

    async def rate_at_random(self, raters, ratings):
        random = Random(0)
        for _ in range(ratings):
            rater, subject = random.sample(self.nodes[:raters], 2)
            await self.rate(rater, subject.id, random.choice([0, 0.9, 1, 1]))
        return [node.id for node in self.nodes[:raters]]

    async def check(self, subjects, how="managers", context="default", **parameters):
        ranked = await self.reader.rank(subjects, model="fctrust", context=context, **parameters)
        for trust in ranked:
            known = self.ledger.value("x", trust.subject, context=context)
            assert trust.value == approx(known, abs=1e-9)
            assert (trust.explanation["terms"]["solved"], trust.complete) == (how, True)


@simulated
async def test_the_managers_reach_the_ledgers_value_and_then_rest(net):
    market = await Market().open(net, 5)
    subjects = await market.rate_at_random(4, 16)
    await market.rate(market.nodes[0], "shop", context="films")
    await sleep(120)
    await market.check(subjects, budget=2)  # too few reads to solve alone
    await market.check(["shop"], context="films")
    asked = []
    peer(market.nodes[0]).rpc.handle(
        SolvedRequest, lambda *request: asked.append(1) or SolvedReply(b"", True)
    )
    await sleep(2 * LONGEST_REST)
    assert 0 < len(asked) <= 4 * len(market.nodes) * len(subjects)


@simulated
async def test_a_new_rating_counts_at_once_and_then_spreads_downstream(net):
    market = await Market().open(net, 4)
    a, b, c, _ = market.nodes
    await market.rate(a, b.id)
    await market.rate(b, "shop")
    await sleep(100)
    await market.check([b.id, "shop"])
    await market.rate(c, b.id)
    await market.check([b.id], how="in full")
    await sleep(LONGEST_REST + 10)
    await market.check([b.id, "shop"])


@pytest.mark.parametrize("size", [8, pytest.param(14, marks=pytest.mark.slow)])
@simulated
async def test_managers_that_have_not_converged_say_so(net, size):
    market = await Market().open(net, size)
    for rater, subject in pairwise(market.nodes[:6]):
        await market.rate(rater, subject.id)
    last = market.nodes[5].id
    wrong = set()
    for _ in range(60):
        trust = await market.reader.trust(last, model="fctrust")
        if trust.value != approx(market.ledger.value("x", last), abs=1e-9):
            wrong.add((trust.explanation["terms"]["solved"], trust.complete))
            assert "may not have converged" in trust.explanation["summary"]
        await sleep(0.5)
    assert wrong == {("unsettled", False)}
    await market.check([last])


@simulated
async def test_managers_that_agree_but_are_not_at_rest_give_an_unsettled_value(net):
    market = await Market().open(net, 3)
    await market.rate(market.nodes[0], "shop")
    await sleep(30)
    key = key_for("shop")
    (reading,) = await peer(market.reader).reader.read([key])
    for node in market.nodes:
        signed = sign_result(
            peer(node).identity, key.id, Result(basis_of(reading.history_set), 1.25)
        )
        hostile.answer(node, SolvedRequest, SolvedReply(signed, False))
    trust = await market.reader.trust("shop", model="fctrust")
    assert (trust.value, trust.explanation["terms"]["solved"]) == (0.5, "unsettled")


@simulated
async def test_an_own_rating_that_no_manager_has_yet_is_not_overruled(net):
    market = await Market().open(net, 4)
    await market.rate(market.nodes[0], "shop")
    await sleep(10)
    for node in market.nodes:
        hostile.answer(node, ReportRequest, ReportReply(Reason.QUOTA, b""))
    await market.rate(market.reader, "shop")
    await market.check(["shop"], how="in full")


@pytest.mark.parametrize(
    "lie",
    ["high", *(pytest.param(lie, marks=pytest.mark.slow) for lie in ("low", "garbage", "silence"))],
)
@simulated
async def test_three_lying_managers_of_eight_change_nothing(net, lie):
    market = await Market().open(net, 9)
    a, b = market.nodes[:2]
    await market.rate(a, b.id)
    await market.rate(b, "shop")
    await sleep(1)
    keys = [key_for(name) for name in (b.id, "shop")]
    readings = await peer(a).reader.read(keys)
    bases = {
        key.id: basis_of(reading.history_set) for key, reading in zip(keys, readings, strict=True)
    }
    for liar in [node for node in net.managers("shop") if node not in (a, b)][:3]:

        def answer(asker, request, respond, liar=liar):
            key = request.key
            result = Result(bases.get(key, bytes(16)), 1e9 if lie == "high" else 1.0)
            signed = sign_result(peer(liar).identity, key, result)
            if lie != "silence":
                respond(SolvedReply(signed[::-1] if lie == "garbage" else signed, True))

        peer(liar).rpc.handle_later(SolvedRequest, answer)
    await sleep(LONGEST_REST if lie == "silence" else 25)  # each pass waits for the silent
    await market.check([b.id, "shop"])


@simulated
async def test_a_clique_that_hides_its_index_earns_nothing(net):
    market = await Market().open(net, 3)
    clique = [net.identity() for _ in range(7)]  # counted as they stand, T would grow for ever
    for subject in clique:
        praise = [net.statement(subject.name, rater=r) for r in clique if r is not subject]
        assert await peer(market.reader).dht.store(key_for(subject.name), praise)
    await sleep(20)
    await market.check([member.name for member in clique])


@simulated
async def test_without_the_setting_or_with_other_parameters_a_reader_solves_alone(net):
    market = await Market().open(net, 3, solve_fctrust=False)
    await market.rate(market.nodes[0], "shop")
    await sleep(10)
    await market.check(["shop"], how="in full")
    await net.grow(4, solve_fctrust=True)
    await sleep(2 * LONGEST_REST)
    await market.check(["shop"])
    other = await market.reader.trust("shop", model="fctrust", beta=1)
    assert (other.explanation["terms"]["solved"], other.value) == ("in full", approx(2 / 3))
    await market.check(["shop"], how="in full", horizon=3600)


@pytest.mark.slow
@simulated
async def test_it_converges_through_loss_and_the_death_of_managers(net):
    market = await Market().open(net, 18)
    subjects = await market.rate_at_random(6, 24)
    net.loss = 0.05
    await sleep(20)
    await net.kill(*market.nodes[-4:])
    await net.grow(4, solve_fctrust=True)
    await sleep(400)
    await market.check(subjects, budget=2)
