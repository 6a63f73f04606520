"""From a file, packed or not, to the text files in it. What it is shows in its first bytes.

All is unpacked and measured before any of it is parsed, so too large a list is refused quickly.
"""

import re
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from functools import partial
from typing import IO
from zipfile import ZIP_DEFLATED, ZIP_STORED, BadZipFile, ZipFile

from attrs import Factory, define

from protocols.errors import InvalidInput
from trustnode.subscribing.limits import (
    CHUNK,
    MAX_FILES,
    MAX_LAYERS,
    MAX_LINES,
    MAX_MEMBERS,
    check_size,
)

_GZIP = b"\x1f\x8b"
_ZIP = (b"PK\x03\x04", b"PK\x05\x06")
_ABOUT = re.compile(r"(^|/)(readme|licen[cs]e|copying|changelog)[^/]*$", re.IGNORECASE)
_ZIP_MEMBER = b"PK\x01\x02"
_OTHER = re.compile(rb"BZh\d|\xfd7zXZ|\x28\xb5\x2f\xfd|7z\xbc\xaf|Rar!\x1a|.{257}ustar[\0 ]", re.S)


@define
class Unpacker:
    _scratch: Callable[[], IO[bytes]]  # makes a temporary file
    _files: ExitStack  # closes those
    _check: Callable[[], None]  # raises if the work is no longer wanted
    _sizes: list[int] = Factory(lambda: [0] * (MAX_LAYERS + 1))  # by layer
    _lines: int = 0
    _opened: int = 0

    def texts(self, file: IO[bytes], layer: int = 0) -> Iterator[IO[bytes]]:
        file.seek(0)
        head = file.read(512)
        file.seek(0)
        if _OTHER.match(head):
            raise InvalidInput("it is an archive, but neither gzip nor zip; unpack it")
        if not head.startswith((_GZIP, *_ZIP)):
            self._count_lines(file)
            yield file
        elif layer == MAX_LAYERS:
            raise InvalidInput(f"it is packed more than {MAX_LAYERS} times over")
        else:
            for chunks in [self._gunzip(file)] if head.startswith(_GZIP) else self._unzip(file):
                yield from self.texts(self._spool(chunks, layer + 1), layer + 1)

    def _chunks(self, file: IO[bytes]) -> Iterator[bytes]:
        size = 0
        for chunk in iter(partial(file.read, CHUNK), b""):
            size += len(chunk)
            check_size(size)
            self._check()
            yield chunk

    def _count_lines(self, file: IO[bytes]) -> None:
        for chunk in self._chunks(file):
            self._lines += chunk.count(b"\n") or chunk.count(b"\r")
            if self._lines > MAX_LINES:
                raise InvalidInput(f"it is too large: the limit is {MAX_LINES:,} lines")

    def _spool(self, chunks: Iterator[bytes], layer: int) -> IO[bytes]:
        self._opened += 1
        if self._opened > MAX_FILES:
            raise InvalidInput(f"it is too large: the limit is {MAX_FILES} files in an archive")
        file = self._files.enter_context(self._scratch())
        try:
            for chunk in chunks:
                self._sizes[layer] += len(chunk)
                check_size(self._sizes[layer], ", unpacked")
                file.write(chunk)
        except (zlib.error, EOFError, BadZipFile):
            raise InvalidInput("the archive is cut short or damaged") from None
        return file

    def _gunzip(self, file: IO[bytes]) -> Iterator[bytes]:
        """The `gzip` module has no limit on members and padding, and cannot be stopped in them."""
        for _ in range(MAX_MEMBERS):
            member = zlib.decompressobj(16 + zlib.MAX_WBITS)
            while not member.eof:
                self._check()
                packed = member.unconsumed_tail or file.read(CHUNK)
                chunk = member.decompress(packed, CHUNK)
                if not (packed or chunk or member.eof):
                    raise EOFError
                yield chunk
            end = file.seek(-len(member.unused_data), 1)
            following = file.read(2)
            if not following.strip(b"\0\r\n"):
                return
            file.seek(end)
        raise InvalidInput(f"it is too large: the limit is {MAX_MEMBERS:,} gzip members")

    def _unzip(self, file: IO[bytes]) -> Iterator[Iterator[bytes]]:
        """Its members are roughly counted first, since `ZipFile` makes an object of each."""
        if sum(chunk.count(_ZIP_MEMBER) for chunk in self._chunks(file)) > 2 * MAX_FILES:
            raise InvalidInput(f"it is too large: the limit is {MAX_FILES} files in an archive")
        try:
            archive = self._files.enter_context(ZipFile(file))
        except (BadZipFile, ValueError, NotImplementedError):
            raise InvalidInput("the archive is cut short or damaged") from None
        check_size(sum(member.file_size for member in archive.infolist()), ", unpacked")
        for member in archive.infolist():
            # `zipfile` unpacks the other methods with no bound on memory.
            if member.flag_bits & 1 or member.compress_type not in (ZIP_STORED, ZIP_DEFLATED):
                raise InvalidInput("the zip file is encrypted, or packed in a rare way; unpack it")
            if member.file_size and not _ABOUT.search(member.filename):
                yield self._member(partial(archive.open, member))

    def _member(self, open_it: Callable[[], IO[bytes]]) -> Iterator[bytes]:
        try:
            with open_it() as member:
                yield from self._chunks(member)
        except (UnicodeError, NotImplementedError, OverflowError):
            raise BadZipFile from None
