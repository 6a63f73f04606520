"""The longest time for which a query or a list keeps a real node's loop from its other work.

The node is a manager of all the keys, beside a second manager in another process. Each case starts
with a new node. Name cases on the command line to run only those.
"""

import asyncio
import gc
import sys
import time
from contextlib import asynccontextmanager, contextmanager
from functools import cache, partial
from math import isfinite
from random import Random

import uvloop

from overlay.store.journal import ImportedRating
from protocols.batching import batches
from protocols.identity import Identity
from protocols.limits import MAX_INDEXED, MAX_OWN, MAX_RATERS
from protocols.models import make_model, model_names
from protocols.records.history import EMPTY
from protocols.records.keys import make_key
from protocols.records.ratings import DEFAULT_CONTEXT, Rating
from protocols.records.statement import sign
from trustnode.blocklists.lists import DENY
from trustnode.lab.local_network import NETWORK, local_network

LIMIT = 0.1  # seconds
DENIED_RANGES = 20_000
SUBJECT = "ip:203.0.113.7"
MODELS = [name for name in model_names() if isfinite(make_model(name, {}).reads)]
RANDOM = Random(0)
STARTED = time.time()


async def longest_stall(work):
    """The longest gap between two turns of a task that wants one every millisecond."""
    longest = 0.0
    done = False

    async def beat():
        nonlocal longest
        while not done:
            before = time.perf_counter()
            await asyncio.sleep(0.001)
            longest = max(longest, time.perf_counter() - before)

    beating = asyncio.create_task(beat())
    await asyncio.sleep(0.01)
    try:
        await work()
    finally:
        done = True
        await beating
    return longest


@contextmanager
def collections():
    """How long each garbage collection takes. One stops every thread of the process."""
    lengths = [0.0]

    def note(phase, details):
        now = time.perf_counter()
        lengths.append(now if phase == "start" else now - lengths.pop())

    gc.callbacks.append(note)
    try:
        yield lengths
    finally:
        gc.callbacks.remove(note)


async def measure(label, work):
    gc.collect()
    started = time.perf_counter()
    with collections() as lengths:
        stall = await longest_stall(work)
    took = time.perf_counter() - started
    verdict = "  over the limit" if stall > LIMIT else ""
    print(
        f"  {label:<16} stall {stall * 1e3:4.0f} ms, longest collection {max(lengths) * 1e3:4.0f} "
        f"ms, {took:5.2f} s in all{verdict}",
        flush=True,
    )


@cache
def history(ratings, kind):
    """One rating every two hours until now. Each `kind` has its own scores, mostly bad."""
    random = Random(kind)
    made = EMPTY
    for age in range(ratings, 0, -1):
        made = made.extend(random.choice([0.0, 0.0, 0.3, 1.0]), STARTED - age * 7200 + kind)
    return made


def identities(count):
    return [Identity(RANDOM.randbytes(32)) for _ in range(count)]


def subjects(count):
    return [SUBJECT, *(f"s{number}" for number in range(count - 1))]


async def publish(node, raters, rated, ratings, indexed=True):
    """Every rater has a history of so many ratings of every subject."""
    keyed = {}
    for number, rater in enumerate(raters):
        for subject in rated:
            if subject == rater.name:
                continue
            said = history(ratings, number % 16)
            statement = sign(rater, NETWORK, subject, DEFAULT_CONTEXT, said, time.time())
            keyed.setdefault(("subject", subject), []).append(statement)
            if indexed:
                keyed.setdefault(("rater", rater.name), []).append(statement)
        await asyncio.sleep(0)
    for (kind, name), statements in keyed.items():
        key = make_key(NETWORK, kind, name, DEFAULT_CONTEXT)
        for batch in batches(statements, 64):
            assert await node.peer.dht.store(key, batch)


async def few_long_histories(node):
    """2 raters with 3,000 ratings of each of 512 subjects"""
    await publish(node, identities(2), subjects(MAX_INDEXED), 3000)


async def many_subjects(node):
    """16 pinned raters with 3,000 ratings of each of 512 subjects"""
    raters = identities(16)
    await publish(node, raters, subjects(MAX_INDEXED), 3000)
    for rater in raters:
        node.pin(rater.name)


async def busy_viewer(node):
    """the node itself with 17 ratings of each of 4,096 subjects"""
    for subject in subjects(MAX_OWN):
        ratings = [Rating(subject, DEFAULT_CONTEXT, n % 2, STARTED - 99 + n) for n in range(17)]
        marked = [ImportedRating(RANDOM.randbytes(16), rating, 0.0) for rating in ratings]
        node.peer.store.journal.record_once(marked)
        await asyncio.sleep(0)


async def clique(node):
    """100 raters who all rated each other"""
    raters = identities(100)
    await publish(node, raters, [SUBJECT, *(rater.name for rater in raters)], 1)


async def some_long_histories(node):
    """500 raters with 3,000 ratings each"""
    await publish(node, identities(500), [SUBJECT], 3000)


async def many_raters(node):
    """16,384 raters with one rating each"""
    await publish(node, identities(MAX_RATERS), [SUBJECT], 1, indexed=False)


async def many_long_histories(node):
    """16,384 raters with 3,000 ratings each"""
    await publish(node, identities(MAX_RATERS), [SUBJECT], 3000, indexed=False)


@asynccontextmanager
async def fresh_node():
    async with local_network() as network:
        node = await network.add()
        await network.add_process(1)
        yield node


async def queries(case):
    print(f"{case.__name__}: {case.__doc__}")
    async with fresh_node() as node:
        await case(node)
        await measure("idle", partial(asyncio.sleep, 1))
        await measure("the first read", partial(node.trust, SUBJECT, model="beta"))
        await node.report("s0", 1.0)  # some models compare raters with the viewer's own ratings
        for model in MODELS:
            await measure(model, partial(node.trust, SUBJECT, model=model))
        await measure("rank of 256", partial(node.rank, subjects(256)))
        await measure("100 at once", lambda: asyncio.gather(*map(node.trust, subjects(100))))
        await measure("blocked", partial(node.blocked, SUBJECT, context=DEFAULT_CONTEXT))
        await measure("blocklist", partial(node.blocklist, context=DEFAULT_CONTEXT))


async def lists():
    print(f"lists: {DENIED_RANGES:,} denied ranges")
    async with fresh_node() as node:

        async def deny_one_more():
            node.deny("198.51.100.0/24")

        async def read_lists():
            assert sum(entry.list == DENY for entry in node.lists) > DENIED_RANGES

        for number in range(DENIED_RANGES):
            node.deny(f"11.{number // 128}.{number % 128 * 2}.0/24")
            await asyncio.sleep(0)
        await measure("idle", partial(asyncio.sleep, 1))
        await measure("deny", deny_one_more)
        await measure("lists", read_lists)
        await measure("blocked", partial(node.blocked, SUBJECT))
        await measure("blocklist", node.blocklist)


QUERIES = (
    few_long_histories,
    many_subjects,
    busy_viewer,
    clique,
    some_long_histories,
    many_raters,
    many_long_histories,
)
CASES = {case.__name__: partial(queries, case) for case in QUERIES} | {"lists": lists}

if __name__ == "__main__":
    for name in sys.argv[1:] or CASES:
        uvloop.run(CASES[name]())
