"""Lists what a torrent puts on the disk, under the names that libtorrent gives its files."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import PurePath

import libtorrent as lt

from protocols.errors import InvalidInput
from trustnode.bittorrent.guard.alerts import layout_of


@dataclass(frozen=True)
class Item:
    """An Item is a file or a symbolic link of a torrent, and never padding."""

    index: int  # as libtorrent and a magnet link's `so=` count
    path: PurePath  # within the directory that the torrent goes into
    offset: int  # within the torrent
    size: int
    executable: bool
    target: PurePath | None  # of a link, within the same directory


def items_of(info: lt.torrent_info) -> list[Item]:
    files = layout_of(info)
    items = []
    for index in range(files.num_files()):
        flags = files.file_flags(index)
        if flags & files.flag_pad_file:
            continue
        try:
            path = PurePath(files.file_path(index))
            target = files.symlink(index) if flags & files.flag_symlink else None
        except UnicodeError:
            raise InvalidInput(f"the name of the torrent's file {index} is not UTF-8") from None
        item = Item(
            index=index,
            path=path,
            offset=files.file_offset(index),
            size=files.file_size(index),
            executable=bool(flags & files.flag_executable),
            target=None if target is None else PurePath(os.path.normpath(target)),
        )
        items.append(item)
    _check_paths(items)
    return items


def _check_paths(items: Sequence[Item]) -> None:
    """Refuses a torrent whose items share a path, or lead out of the directory."""
    folders = folders_of(items)
    taken = set()
    for item in items:
        if _leads_out(item.path) or (item.target and _leads_out(item.target)):
            raise InvalidInput(f"the torrent's {item.path} leads out of its directory")
        if item.path in taken or item.path in folders:
            raise InvalidInput(f"the torrent has more than one thing at {item.path}")
        taken.add(item.path)


def selected(items: Sequence[Item], torrent: lt.add_torrent_params) -> list[Item]:
    """Returns all the items, unless a magnet link's `so=` names some."""
    if not torrent.flags & lt.torrent_flags.default_dont_download:
        return list(items)
    named = {index for index, priority in enumerate(torrent.file_priorities) if priority}
    if chosen := [item for item in items if item.index in named]:
        return chosen
    raise InvalidInput("the magnet link's so= selects none of the torrent's files")


def bytes_held(item: Item, pieces: Sequence[bool], piece_length: int) -> int:
    """Returns how much of the item lies in the pieces that passed."""
    end = item.offset + item.size
    return sum(
        min(end, start + piece_length) - max(item.offset, start)
        for start in range(item.offset - item.offset % piece_length, end, piece_length)
        if pieces[start // piece_length]
    )


def folders_of(items: Sequence[Item]) -> set[PurePath]:
    parents = {item.path.parent for item in items}
    return {folder for parent in parents for folder in (parent, *parent.parents)}


def _leads_out(path: PurePath) -> bool:
    return path.is_absolute() or ".." in path.parts
