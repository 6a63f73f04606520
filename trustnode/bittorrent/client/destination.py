"""Decides what a download may write in the directory that it goes into.

libtorrent opens files by name, and follows links. So it gets a torrent only once no name that it
may write to leads through a link, and it writes only to files that have been claimed here. It would
make a torrent's links and empty files unasked, so it is told to skip them, and they are made here.
"""

import os
import shutil
import stat
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path, PurePath
from tempfile import mkstemp

import libtorrent as lt

from overlay.store.datadir import write_private
from protocols.errors import InvalidInput
from trustnode.bittorrent.client.contents import Item, folders_of, items_of, selected

Stamps = dict[PurePath, tuple[int, int, int]]  # inode, size and time of each file that has data

_NORMAL = 4  # libtorrent's priority for a file that is wanted


class Destination:
    def __init__(self, directory: Path, torrent: lt.add_torrent_params, overwrite: bool) -> None:
        assert torrent.ti
        self.items = items_of(torrent.ti)
        self.wanted = selected(self.items, torrent)
        self._root = Path(os.path.realpath(directory))  # the user may well name a link
        self._overwrite = overwrite
        hashes = torrent.ti.info_hashes()
        self._marker = self._root / f".{hashes.get_best()}.unfinished"  # lists the claimed files
        self._nowhere = f".{hashes.get_best()}.unselected"
        self._part_files = [self._root / f".{one}.parts" for one in (hashes.get_best(), hashes.v1)]
        self._claimed: list[Item] = []

    def direct(self, torrent: lt.add_torrent_params) -> None:
        """Points libtorrent here, at the wanted files that have data and at nothing else."""
        assert torrent.ti
        written = {item.index for item in self.wanted if item.size}
        indexes = range(torrent.ti.num_files())
        torrent.save_path = os.fsencode(self._root)  # type: ignore[assignment]
        torrent.file_priorities = [_NORMAL if index in written else 0 for index in indexes]
        # A piece can reach into a skipped file. That part goes to the part file only if the skipped
        # file does not exist, so it is given a name that does not.
        torrent.renamed_files = {
            item.index: f"{self._nowhere}/{item.index}"
            for item in self.items
            if item.index not in written
        }

    def inspect(self) -> Stamps:
        """Returns the files' stamps. Refuses a link, or anything else that is in the way."""
        for folder in sorted(folders_of(self.wanted)):
            _expect(self._root / folder, stat.S_IFDIR)
        for path in (self._marker, *self._part_files):
            _expect(path, stat.S_IFREG)
        if os.path.lexists(self._root / self._nowhere):
            raise _in_the_way(self._root / self._nowhere, "has a name that the download needs")
        stamps = {}
        for item in self.wanted:
            path = self._root / item.path
            if item.target and path.is_symlink():
                continue
            if (facts := _expect(path, stat.S_IFREG)) and item.size:
                stamps[item.path] = facts.st_ino, facts.st_size, facts.st_mtime_ns
        return stamps

    def claim(self, verified: Collection[Item]) -> None:
        """Makes the other files ours to write to. If one is the user's, it touches nothing."""
        earlier = self._read_marker()
        due = [item for item in self.wanted if item not in verified or not self._fits(item)]
        for item in due:
            self._check_consent(item, item.index in earlier)
        self._claimed = [item for item in due if not item.target]
        if self._claimed:
            self._write_marker(earlier | {item.index for item in self._claimed})
        for path in self._hard_links():
            _separate(path)
        for item in self._claimed:
            path = self._root / item.path
            if (facts := _lstat(path)) and facts.st_size > item.size:
                with open(os.open(path, os.O_WRONLY | os.O_NOFOLLOW), "wb") as file:
                    file.truncate(item.size)

    def is_ours_alone(self) -> bool:
        """Tells whether the claimed files can still be written with no effect on any other."""
        self.inspect()
        return not self._hard_links()

    def finish(self) -> None:
        """Adds the links and the empty files."""
        for item in self.wanted:
            path = self._root / item.path
            if item.size or self._fits(item):
                continue
            path.parent.mkdir(parents=True, exist_ok=True)
            if item.target:
                self._check_consent(item, False)
                path.unlink(missing_ok=True)
                path.symlink_to(os.path.relpath(self._root / item.target, path.parent))
            else:
                with suppress(FileExistsError):
                    path.touch(0o777 if item.executable else 0o666, exist_ok=False)

    def matches(self, stamps: Stamps) -> bool:
        """Tells whether all that is wanted is there, and no file has changed since these stamps."""
        return self.inspect() == stamps and all(map(self._fits, self.wanted))

    def release(self) -> None:
        """Hands the wanted files over to the user, so that no later download overwrites them."""
        self._write_marker(self._read_marker() - {item.index for item in self.wanted})

    def _fits(self, item: Item) -> bool:
        """Tells whether the item on the disk has the right size, or the right target."""
        path = self._root / item.path
        facts = _lstat(path)
        if facts is None or stat.S_ISLNK(facts.st_mode) != bool(item.target):
            return False
        if item.target:
            return os.path.normpath(path.parent / path.readlink()) == str(self._root / item.target)
        return facts.st_size == item.size

    def _check_consent(self, item: Item, begun_by_us: bool) -> None:
        facts = _lstat(self._root / item.path)
        if facts and facts.st_size and not (self._overwrite or (begun_by_us and not item.target)):
            raise InvalidInput(
                f"{self._root / item.path} exists, and is not known to match the torrent; "
                "choose another --out, or let it be written to with --overwrite"
            )

    def _hard_links(self) -> list[Path]:
        paths = [*self._part_files, *(self._root / item.path for item in self._claimed)]
        return [path for path in paths if (facts := _lstat(path)) and facts.st_nlink > 1]

    def _read_marker(self) -> set[int]:
        """Returns the files that earlier downloads began. An empty marker claims them all."""
        try:
            words = self._marker.read_bytes().split()
        except FileNotFoundError:
            return set()
        listed = set(words)
        return {item.index for item in self.items if not words or b"%d" % item.index in listed}

    def _write_marker(self, indexes: set[int]) -> None:
        if indexes:
            write_private(self._marker, " ".join(map(str, sorted(indexes))).encode())
        else:
            self._marker.unlink(missing_ok=True)


def _lstat(path: Path) -> os.stat_result | None:
    try:
        return path.lstat()
    except FileNotFoundError:
        return None


def _expect(path: Path, kind: int) -> os.stat_result | None:
    facts = _lstat(path)
    if facts and stat.S_ISLNK(facts.st_mode):
        raise _in_the_way(path, "is a symbolic link, and a download never writes through one")
    if facts and stat.S_IFMT(facts.st_mode) != kind:
        raise _in_the_way(path, f"is not a {'directory' if kind == stat.S_IFDIR else 'plain file'}")
    return facts


def _in_the_way(path: Path, why: str) -> InvalidInput:
    return InvalidInput(f"{path} {why}; move it away, or choose another --out")


def _separate(path: Path) -> None:
    """Gives this name a copy of the file, so that its other names keep what they have."""
    descriptor, copy = mkstemp(prefix=".trustnode-", dir=path.parent)
    os.close(descriptor)
    try:
        shutil.copy2(path, copy)
        os.replace(copy, path)
    finally:
        Path(copy).unlink(missing_ok=True)
