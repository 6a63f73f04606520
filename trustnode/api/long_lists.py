"""Sending the block list a part at a time: with subscriptions it can have millions of lines."""

import asyncio
import json
from collections.abc import AsyncIterator, Iterator
from typing import Any

from trustnode.blocking.pacing import paced
from trustnode.blocking.ranges import cidrs
from trustnode.blocking.ruling import Ruling
from trustnode.blocking.whole_list import WholeList

_PART = 256 << 10  # characters


def as_json(whole: WholeList) -> Iterator[str]:
    yield "["
    for place, text in enumerate(_objects(whole)):
        yield f", {text}" if place else text
    yield "]"


async def in_parts(texts: Iterator[str]) -> AsyncIterator[bytes]:
    """They are made on a thread, and no faster than the client reads them."""
    while part := await asyncio.to_thread(_next_part, texts):
        yield part


def _next_part(texts: Iterator[str]) -> bytes:
    part = bytearray()
    for text in paced(texts):
        part += text.encode()
        if len(part) >= _PART:
            break
    return bytes(part)


def _objects(whole: WholeList) -> Iterator[str]:
    """A subscription's rulings differ only in their subjects, so the rest is written once."""
    tails: dict[str, str] = {}
    for span, ruling in whole.spans():
        if (source := ruling.subscription) is None:
            yield _json(ruling)
            continue
        if source not in tails:
            tails[source] = _json(ruling).removeprefix('{"subject": "')
        for cidr in cidrs(span):
            yield f'{{"subject": "ip:{cidr}{tails[source]}'


def _json(ruling: Ruling) -> str:
    return json.dumps(ruling, default=_fields_of)


def _fields_of(value: Any) -> dict[str, object]:
    """`asdict` takes five times as long."""
    return {name: getattr(value, name) for name in value.__slots__}
