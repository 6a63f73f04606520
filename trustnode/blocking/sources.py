"""The block policy's window on the network, for one ruling or one list."""

import asyncio
from collections.abc import Awaitable, Callable, Sequence
from functools import partial

from attrs import define

from overlay.reader.entry import Reading
from overlay.reader.reader import Reader
from protocols.limits import WORDS_PER_PAGE
from protocols.models.stepping import Pause
from protocols.records.ratings import Topic
from protocols.records.shelf import Shelf
from protocols.records.words import Bulletin
from trustnode.blocking.following import Following, Published

Read = Callable[[Sequence[str], str], Awaitable[list[Reading]]]  # subjects, in a context

_SAMPLE_AGE = 60.0
_LIGHT = 200  # histories or words that one ruling may work through on the loop


@define(slots=False)
class NetworkSources:
    _read: Read
    _reader: Reader
    _following: Following
    _contexts: Sequence[str]
    _asked: Sequence[str] = ()  # the subject as it was spelled

    def __attrs_post_init__(self) -> None:
        self.complete = True
        self.friends: set[str] = set()  # all that were read, silenced or not
        self._workload = 0

    def is_heavy(self) -> bool:
        return self._workload > _LIGHT

    async def about(self, context: str, subjects: Sequence[str]) -> list[Shelf]:
        reading = Pause[list[Reading]](partial(self._read, [*subjects, *self._asked], context))
        readings = (await reading)[: len(subjects)]
        self.complete &= all(reading.complete for reading in readings)
        return await self._shelves(readings)

    async def sample(self, context: str, subjects: Sequence[str]) -> list[Shelf]:
        read = partial(self._reader.read_names, "subject", subjects, context, _SAMPLE_AGE)
        shelves = await self._shelves(await Pause[list[Reading]](read))
        return [shelf.without(self._following.revoked) for shelf in shelves]

    async def of_friends(self, raters: Sequence[str], whole: bool) -> list[Bulletin]:
        self.friends.update(raters)
        return await self._bulletins(raters, whole, friends=True)

    async def of_strangers(self, raters: Sequence[str]) -> list[Bulletin]:
        return await self._bulletins(raters, whole=False, friends=False)

    def friends_accused(self, topic: Topic) -> bool:
        return self._following.accused(topic)

    async def _bulletins(self, raters: Sequence[str], whole: bool, friends: bool) -> list[Bulletin]:
        following = self._following
        read = partial(following.read, raters, self._contexts, whole, friends)
        published = await Pause[list[Published]](read)
        self.complete &= all(one.complete for one in published)
        await self._weigh(
            WORDS_PER_PAGE * sum(len(part) for one in published for part in one.parts)
        )
        return [following.bulletin(*pair, friends) for pair in zip(raters, published, strict=True)]

    async def _shelves(self, readings: Sequence[Reading]) -> list[Shelf]:
        await self._weigh(sum(len(reading.shelf) for reading in readings))
        return [reading.shelf for reading in readings]

    async def _weigh(self, work: int) -> None:
        """End the step if this makes the ruling heavy, so that a thread takes the next."""
        was_heavy = self.is_heavy()
        self._workload += work
        if self.is_heavy() and not was_heavy:
            await Pause(partial(asyncio.sleep, 0))
