"""Whom a write of a report asks, and when it ends, with the managers' answers given by hand."""

import asyncio

from overlay.rater.publisher import QuorumWrite
from overlay.transport.contact import Contact
from protocols.reasons import Reason, Refused
from protocols.wire.messages import ReportReply, ReportRequest
from tests.overlay.simulation import simulated

MANAGERS = [Contact(bytes([n]) * 20, (f"10.0.0.{n}", 7468)) for n in range(8)]
OUTSIDER = b"x" * 20
COMMITTED = ReportReply(None, b"")


class Requests(dict):
    """Stands in for the Rpc: by each asked manager's number, its `done` and `slow`."""

    def request(self, contact, request, done, slow):
        assert contact.id[0] not in self
        self[contact.id[0]] = done, slow

    def answer(self, reply, *numbers):
        for number in numbers:
            self[number][0](reply)


async def start(net, me=OUTSIDER, presumed=False):
    asked = Requests()
    report = ReportRequest(net.statement("bob").raw, 0, [1] * 8 if presumed else [])
    write = QuorumWrite(asked, me, MANAGERS, report, wary=presumed)

    async def run():
        await write.run()
        return write.committed, write.reasons, write.held

    running = asyncio.create_task(run())
    await asyncio.sleep(0.01)
    return asked, running


@simulated
async def test_the_nearest_majority_comes_first_and_the_rest_follow(net):
    asked, running = await start(net)
    assert list(asked) == [0, 1, 2, 3, 4]
    asked.answer(COMMITTED, 0, 1, 2, 3, 4)
    assert await running == (5, {}, [])
    await asyncio.sleep(0)
    assert len(asked) == 8


@simulated
async def test_a_refusal_brings_in_everyone_and_all_are_counted(net):
    asked, running = await start(net)
    asked.answer(ReportReply(Reason.CONFLICT, b"held"), 0)
    assert len(asked) == 8
    asked.answer(ReportReply(Reason.QUOTA, b""), 1)
    asked.answer(Refused(Reason.TIMEOUT), 2, 3)
    asked.answer(COMMITTED, 4, 5, 6, 7)
    assert await running == (4, {"conflict": 1, "quota": 1, "timeout": 2}, [b"held"])


@simulated
async def test_presumed_managers_are_given_up_at_the_first_refusal(net):
    asked, running = await start(net, presumed=True)
    asked.answer(ReportReply(Reason.LOOK_UP, b""), 0)
    assert await running == (0, {Reason.LOOK_UP: 1}, [])
    await asyncio.sleep(1)
    assert len(asked) == 5


@simulated
async def test_a_wary_rater_stores_its_own_copy_only_after_another_manager(net):
    asked, running = await start(net, me=MANAGERS[0].id, presumed=True)
    asked[1][1]()  # it is slow
    assert sorted(asked) == [1, 2, 3, 4, 5, 6, 7]
    asked.answer(COMMITTED, 2)
    asked.answer(COMMITTED, 0, 3, 4, 5)
    assert (await running)[0] == 5
