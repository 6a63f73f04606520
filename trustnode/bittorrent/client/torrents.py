"""Makes torrents, and reads those that users bring."""

import os
from collections.abc import Collection
from pathlib import Path
from typing import Any

import libtorrent as lt

from overlay.store.datadir import user_path
from protocols.errors import InvalidInput, shown

KINDS = {"hybrid": 0, "v1": lt.create_torrent.v1_only, "v2": lt.create_torrent.v2_only}
PADDING = "_____padding_file_"  # how BitComet names it
MAX_TORRENT = 100_000_000  # bytes, far more than libtorrent loads; a device may never end


def files_under(path: Path, without: Collection[Path] = ()) -> list[Path]:
    """Returns the regular files, in a torrent's order.

    Links are left out, because they may point at what was not meant to be shared.
    """
    if not path.exists():
        raise InvalidInput(f"{path} does not exist")

    def unreadable(error: OSError) -> None:
        raise InvalidInput(f"cannot read {error.filename}: {error.strerror}")

    found = [path]
    if path.is_dir():
        tree = os.walk(path, onerror=unreadable)
        found = sorted(Path(folder, name) for folder, _, names in tree for name in names)
    return [one for one in found if one.is_file() and not one.is_symlink() and one not in without]


def make_torrent(path: Path, files: list[Path], kind: str = "hybrid", piece: int = 0) -> bytes:
    """Returns the content of a torrent file. The same files always give the same bytes."""
    if kind not in KINDS:
        raise InvalidInput(f"unknown kind of torrent {shown(kind)}; choose from {', '.join(KINDS)}")
    sizes = {str(one.relative_to(path.parent)): one.stat().st_size for one in files}
    if not any(sizes.values()):
        raise InvalidInput(f"{path} holds no data to share")
    for name in sizes:
        if name.encode(errors="ignore").decode() != name:
            raise InvalidInput(f"the name {name!r} is not UTF-8, as names in a torrent must be")
        if PADDING in name and kind != "v2":
            raise InvalidInput(f"libtorrent takes the name {name!r} for padding; rename the file")
    entries: Any
    if hasattr(lt, "create_file_entry"):  # libtorrent 2.1
        entries = [lt.create_file_entry(name, size) for name, size in sizes.items()]
    else:
        entries = lt.file_storage()
        for name, size in sizes.items():
            entries.add_file(name, size)
    try:
        creator = lt.create_torrent(entries, piece, KINDS[kind])
        lt.set_piece_hashes(creator, os.fsencode(path.parent))
        content = creator.generate()
    except RuntimeError as error:
        raise InvalidInput(f"cannot make a torrent of {path}: {error}") from None
    return lt.bencode({key: value for key, value in content.items() if key != b"creation date"})


def load_torrent(source: str | bytes) -> lt.add_torrent_params:
    """Reads a magnet link, a file or its content. The torrent starts as soon as it is added."""
    what = "the torrent" if isinstance(source, bytes) else source
    try:
        if isinstance(source, bytes):
            torrent = lt.load_torrent_buffer(source)
        elif source.strip().lower().startswith("magnet:"):
            torrent = lt.parse_magnet_uri("magnet:" + source.strip()[7:])
        elif "://" in source:
            raise InvalidInput(f"{source} is a URL; save the .torrent file, and name that")
        else:
            with user_path(source, "the torrent").open("rb") as file:
                torrent = lt.load_torrent_buffer(file.read(MAX_TORRENT))
    except OSError as error:
        raise InvalidInput(f"cannot read {what}: {error.strerror}") from None
    except (RuntimeError, UnicodeError) as error:
        cause = str(error).partition(" [")[0]
        raise InvalidInput(f"{what} is not a torrent file or a magnet link: {cause}") from None
    torrent.flags &= ~(lt.torrent_flags.paused | lt.torrent_flags.auto_managed)
    return torrent
