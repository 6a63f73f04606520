"""A seeded walk through all that befalls a network. Once it is calm, it agrees with a Ledger.

WALKS=n in the environment tries n seeds.
"""

import os
import shutil
import tempfile
from asyncio import sleep
from dataclasses import dataclass, field
from random import Random

import pytest
from pytest import approx

from protocols.limits import DAY
from tests.overlay.simulation import peer, simulate
from trustnode import Ledger, Model, Node, Verdict

SUBJECTS = ["shop", "ip:203.0.113.7", "ip:2001:db8:1:2::/64"]
CLOCK_ERRORS = [3600.0, 400 * DAY, -3 * DAY, -400 * DAY]
STEPS = 45


@dataclass(frozen=True)
class Fading(Model):
    """It shows a rating that is misdated by hours, and overlooks one that is by seconds."""

    async def evaluate(self, view, subject):
        frames = [frame for held in (await view.about(subject)).values() for frame in held.frames]
        ends = [(frame.end, frame.ratings) for frame in frames]
        weight = sum(count * 0.5 ** ((view.now - end) / (30 * DAY)) for end, count in ends)
        return Verdict(1 / (1 + weight), sum(count for _, count in ends))


@dataclass(eq=False)
class Member:
    """One key. Its other data directories are backups, or other machines."""

    node: Node
    client: bool
    running: bool = True
    copies: list = field(default_factory=list)


class Walk:
    def __init__(self, net):
        self.net, self.random = net, Random(net.random.random())
        self.members, self.ratings, self.story = [], [], []

    async def begin(self):
        servers = await self.net.grow(self.random.choice([1, 3, 4, 10]))
        clients = await self.net.grow(2, client=True)
        self.seeds = [node.address for node in servers[:2]]
        self.members = [Member(node, node in clients) for node in servers + clients]
        self.raters = self.members[:1] + self.members[-3:]

    async def step(self):
        actions = [self.report] * 5 + [self.report_many, self.report_old, self.ask, self.ask]
        actions += [self.restart, self.back_up, self.restore, self.restore]
        actions += [self.wrong_clock, self.part, self.heal, self.pause]
        action, member = self.random.choice(actions), self.random.choice(self.raters)
        self.story.append((action.__name__, self.members.index(member)))
        await action(member)
        await sleep(self.random.choice([0, 1, 10]))

    async def report(self, member, age=None, subject=None):
        subject, score = subject or self.random.choice(SUBJECTS), self.random.choice([0.0, 1.0])
        at = self.net.now() - (age or 0)
        await member.node.report(subject, score, at=at if age else None)
        self.ratings.append((at, member.node.id, subject, score))

    async def report_many(self, member):
        subject = self.random.choice(SUBJECTS)
        for _ in range(6):
            await self.report(member, subject=subject)

    async def report_old(self, member):
        await self.report(member, age=self.random.uniform(1, 900) * DAY)

    async def ask(self, member):
        await member.node.rank(SUBJECTS)

    async def stop(self, member):
        await self.random.choice([self.net.stop, self.net.kill])(member.node)

    async def start(self, member, directory=None):
        address = member.node.address
        seeds = [] if address == self.seeds[0] else self.seeds
        directory = directory or member.node.data_dir
        member.node = await self.net.add(
            directory, listen=address, bootstrap=seeds, client=member.client
        )

    async def restart(self, member):
        await self.stop(member)
        await sleep(self.random.choice([0, 5, 60]))
        await self.start(member)

    async def back_up(self, member):
        await self.stop(member)
        member.copies.append(tempfile.mkdtemp(dir=self.net.directory))
        shutil.copytree(member.node.data_dir, member.copies[-1], dirs_exist_ok=True)
        await self.start(member)

    async def restore(self, member):
        """A sole server's restore would lose its clients' ratings: it has no fellow to ask."""
        if member.copies and (member.client or len(self.seeds) > 1):
            await self.stop(member)
            self.net.elapsed += 3600
            member.copies.append(member.node.data_dir)
            await self.start(member, member.copies.pop(0))

    async def wrong_clock(self, member):
        """With no witness, a clock that was behind looks the same as time that has passed."""
        await self.heal(member)
        await sleep(70)
        peer(member.node).host.skew = self.random.choice(CLOCK_ERRORS)
        await self.ask(member)
        await self.report(member)
        await sleep(self.random.choice([0, 30]))
        peer(member.node).host.skew = 0.0
        if self.random.random() < 0.5:
            await self.restart(member)

    async def part(self, member):
        others = self.random.sample(self.members, self.random.randrange(len(self.members) // 2))
        self.net.partition([one.node for one in (member, *others)])

    async def heal(self, member):
        self.net.heal()

    async def pause(self, member):
        self.net.elapsed += self.random.choice([1, 20, 50]) * DAY
        await sleep(self.random.choice([5, 100]))

    async def calm(self):
        """Every data directory gets its turn to deliver what only it has."""
        self.net.heal()
        await sleep(120)
        for member in self.members:
            for _ in member.copies * 2 if member.client or len(self.seeds) > 1 else ():
                await self.restore(member)
                await sleep(120)
        await sleep(400)

    async def check(self):
        now = self.net.now()
        for model, tolerance in (("beta", 1e-9), (Fading(), 0.001)):
            ledger = Ledger(model)
            for at, rater, subject, score in sorted(self.ratings, key=lambda one: one[0]):
                ledger.report(rater, subject, score, at=at)
            for node in (member.node for member in self.members):
                assert node.status()["outbox"] == 0, self.story
                for heard in await node.rank(SUBJECTS, model=model, at=now):
                    known = ledger.trust(node.id, heard.subject, at=now)
                    assert (heard.complete, heard.raters) == (True, known.raters), self.story
                    assert heard.value == approx(known.value, abs=tolerance), (model, self.story)
                    assert heard.evidence == known.evidence, self.story


async def walk(net):
    world = Walk(net)
    await world.begin()
    for _ in range(STEPS):
        await world.step()
    await world.calm()
    await world.check()


@pytest.mark.parametrize(
    "seed",
    [
        pytest.param(seed, marks=[pytest.mark.slow] * (seed >= 4))
        for seed in range(int(os.environ.get("WALKS", 60)))
    ],
)
def test_once_all_is_calm_every_answer_is_a_ledgers(seed, caplog):
    simulate(walk, seed)
    assert not [record.exc_text or record for record in caplog.records if record.exc_info]
