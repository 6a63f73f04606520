"""Writes what has changed in a block list since an edition, and applies that to a copy.

It is lines of JSON: a `_Head`, and then `_Patch`es. A layer is sent whole only if the reader's
edition is too old, or is from an earlier run of the node. Subscribed lists are never sent.
"""

import json
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import Any, TypedDict

import msgspec
from attrs import evolve

from overlay.pacing import paced
from protocols.addresses import Span
from trustnode.blocklists.block_list import BlockList, CompactRuling, Rulings
from trustnode.ruling import Ruling

_ROWS = 2000  # in one line of a whole layer


class _Head(TypedDict):
    editions: dict[str, str]  # by layer
    whole: list[str]  # the layers that replace the reader's
    stale: bool
    unknown: bool


class _Patch(TypedDict):
    layer: str
    window: Span | None  # in which the rows replace all. None for the next part of a whole layer
    templates: list[Any]  # those not sent before, which take the next numbers
    rows: list[tuple[int, int, int, str, float, int]]  # a span, and its CompactRuling


def write_changes(blocks: BlockList, editions: dict[str, str]) -> Iterator[str]:
    """Yields the lines for a reader that has these editions of the layers. Run it on a thread."""
    layers = {"listed": blocks.listed, "rated": blocks.rated}
    windows = {name: layer.changes_since(editions[name]) for name, layer in layers.items()}
    numbers: dict[int, int] = {}  # of the templates, by their `id`

    def patch(layer: str, window: Span | None, items: Iterable[tuple[Span, CompactRuling]]) -> str:
        patch = _Patch(layer=layer, window=window, templates=[], rows=[])
        for span, one in items:
            if id(one.template) not in numbers:
                numbers[id(one.template)] = len(numbers)
                patch["templates"].append(msgspec.to_builtins(one.template))
            patch["rows"].append((*span, one.subject, one.at, numbers[id(one.template)]))
        return f"{json.dumps(patch)}\n"

    head = _Head(
        editions={name: layer.edition for name, layer in layers.items()},
        whole=[name for name in layers if windows[name] is None],
        stale=blocks.stale,
        unknown=blocks.unknown,
    )
    yield f"{json.dumps(head)}\n"
    for name, layer in layers.items():
        for window in windows[name] or ():
            yield patch(name, window, layer.within(window))
        items = iter(layer if name in head["whole"] else ())
        while part := list(islice(items, _ROWS)):
            yield patch(name, None, part)


def apply_changes(lines: Iterator[bytes], blocks: BlockList) -> tuple[BlockList, dict[str, str]]:
    """Returns the list as it is now, and the editions of its layers. Call it on a thread."""
    head: _Head = json.loads(next(lines))
    layers: dict[str, Any] = {name: Rulings() for name in head["whole"]}
    templates: list[Ruling] = []
    for line in lines:
        patch: _Patch = json.loads(line)
        name, window = patch["layer"], patch["window"]
        templates += msgspec.convert(patch["templates"], list[Ruling])
        items = [
            (Span(version, first, last), CompactRuling(subject, at, templates[number]))
            for version, first, last, subject, at, number in paced(patch["rows"])
        ]
        if name not in layers:
            layers[name] = getattr(blocks, name).copy()
        if window:
            layers[name].replace(Span(*window), items)
        else:
            layers[name].extend(items)
    if layers or (blocks.stale, blocks.unknown) != (head["stale"], head["unknown"]):
        blocks = evolve(blocks, **layers, stale=head["stale"], unknown=head["unknown"])
    return blocks, head["editions"]
