"""Keeps a tuple of records as bytes, and decodes it at each use.

Python's full garbage collection stops every thread for as long as it takes to visit all objects.
A long history is over thirty of them, and five when its runs and frames are packed.
"""

from collections.abc import Iterable, Iterator, Sequence
from functools import total_ordering
from struct import Struct
from typing import Any, cast

from protocols.records.chain import Run
from protocols.records.history import Frame, History

_RUN = Struct("=?Id")
_FRAME = Struct("=ddIId")
_SHORT = 4  # frames, which are not worth packing


def packed(history: History) -> History:
    """Returns an equal history that takes less memory, and is slower to read."""
    if len(history.frames) <= _SHORT or isinstance(history.frames, _Records):
        return history
    runs = cast(tuple[Run, ...], _Records(Run, _RUN, history.chain.runs))
    frames = cast(tuple[Frame, ...], _Records(Frame, _FRAME, history.frames))
    return history._replace(chain=history.chain._replace(runs=runs), frames=frames)


@total_ordering
class _Records(Sequence[Any]):
    __slots__ = ("_bytes", "_kind", "_layout")

    def __init__(self, kind: type[Run | Frame], layout: Struct, records: Iterable[Any]) -> None:
        self._kind = kind
        self._layout = layout
        self._bytes = b"".join([layout.pack(*record) for record in records])

    def __len__(self) -> int:
        return len(self._bytes) // self._layout.size

    def __iter__(self) -> Iterator[Any]:
        return map(self._kind._make, self._layout.iter_unpack(self._bytes))

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            return tuple(self)[index]
        offset = range(len(self))[index] * self._layout.size
        return self._kind._make(self._layout.unpack_from(self._bytes, offset))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, tuple | _Records) and tuple(self) == tuple(other)

    def __lt__(self, other: Iterable[Any]) -> bool:
        return tuple(self) < tuple(other)

    def __hash__(self) -> int:
        return hash(tuple(self))

    def __repr__(self) -> str:
        return repr(tuple(self))
