import asyncio
from inspect import isawaitable


async def until(condition):
    async with asyncio.timeout(60):
        while not (await result if isawaitable(result := condition()) else result):
            await asyncio.sleep(0.01)


async def rounds(fake, number=4):
    """Until the watcher has had that many looks, and so its turns to act."""
    goal = fake.rounds + number
    await until(lambda: fake.rounds >= goal)
