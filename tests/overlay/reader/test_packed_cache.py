"""A large cache packs its long histories, and no model can tell."""

from asyncio import sleep

from overlay import limits
from protocols.records.history import EMPTY
from protocols.records.packed import packed
from tests.overlay.simulation import key_for, peer, simulated
from tests.trustnode.node.test_agreement import MODELS


def test_a_packed_history_behaves_as_the_plain_one():
    plain = EMPTY
    for n in range(50):
        plain = plain.extend(n % 3 / 2, 60.0 * n)
    small = packed(plain)
    assert type(small.frames) is not tuple
    assert (small, hash(small), repr(small)) == (plain, hash(plain), repr(plain))
    assert (small.frames[-1], small.frames[2:5]) == (plain.frames[-1], plain.frames[2:5])
    assert small.extend(0.0, 9000.0) == plain.extend(0.0, 9000.0)
    assert plain.chain._replace(runs=plain.chain.runs[:-1]) < small.chain


@simulated
async def test_every_model_gives_the_same_answer(net, monkeypatch):
    nodes = await net.grow(4)
    for n in range(120):
        rater, subject = net.random.sample(nodes, 2)
        await rater.report(subject.id, net.random.choice([0, 1, 1]), at=1e9 + 600 * n)
    await sleep(5)
    answers = []
    for unpacked in (limits.MAX_UNPACKED, 0):
        monkeypatch.setattr(limits, "MAX_UNPACKED", unpacked)
        await net.stop(nodes[0])
        viewer = nodes[0] = await net.restart(nodes[0])
        await sleep(5)
        answers.append([await viewer.trust(nodes[1].id, model=m, at=1.001e9) for m in MODELS])
    (reading,) = await peer(viewer).reader.read([key_for(nodes[1].id)])
    assert all(type(history.frames) is not tuple for history in reading.history_set.values())
    assert answers[0] == answers[1]
