import asyncio
from collections import defaultdict

from pytest import approx

from overlay.rater.retrier import Retrier
from overlay.tasks import Tasks
from tests.overlay.simulation import simulated


@simulated
async def test_each_job_has_its_own_growing_pauses_until_it_succeeds(net):
    tries, tasks = defaultdict(list), Tasks()

    async def attempt(job):
        tries[job].append(net.loop.time())
        return job == "easy"

    retrier = Retrier(attempt, tasks)
    retrier.add("hard")
    await asyncio.sleep(2000)
    for job in ("easy", "other"):
        retrier.add(job)
    await asyncio.sleep(400)
    pauses = [
        later - sooner for sooner, later in zip(tries["hard"], tries["hard"][1:], strict=False)
    ]
    assert pauses[:3] == approx([1, 1.5, 2.25]) and pauses[-3:] == approx([300] * 3, abs=1)
    tries.pop("hard")
    retrier.retry_now()
    await asyncio.sleep(1.2)
    assert (len(tries["hard"]), len(tries["easy"])) == (2, 1)
    await tasks.close()


@simulated
async def test_a_job_that_is_added_while_it_runs_runs_once_more(net):
    runs, tasks = [], Tasks()

    async def attempt():
        runs.append(net.loop.time())
        await asyncio.sleep(1)
        return True

    retrier = Retrier(attempt, tasks)
    for _ in range(3):
        retrier.add()
        await asyncio.sleep(0.2)
    await asyncio.sleep(10)
    assert len(runs) == 2
    await tasks.close()


@simulated
async def test_many_jobs_that_never_wait_leave_the_loop_free(net):
    """So it is when a node that is alone imports a file, or imports one a second time."""
    tasks, done, seen = Tasks(), [], []

    async def attempt(number):
        if not done:
            net.loop.call_soon(lambda: seen.append(len(done)))
        done.append(number)
        return True

    retrier = Retrier(attempt, tasks)
    for number in range(5000):
        retrier.add(number)
    await asyncio.sleep(1)
    await tasks.close()
    assert len(done) == 5000 and seen[0] < 100
