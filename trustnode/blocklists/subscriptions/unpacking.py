"""Takes the text files out of gzip and zip files, which it knows by their first bytes.

A text file is unpacked anew each time that it is read, so only the archive is held in memory.
"""

import re
import zlib
from collections.abc import Callable, Iterator
from functools import partial
from gzip import GzipFile
from io import BytesIO
from itertools import islice
from typing import IO, cast
from zipfile import ZIP_DEFLATED, ZIP_STORED, BadZipFile, ZipFile

from protocols.errors import InvalidInput
from trustnode.blocklists.subscriptions import limits
from trustnode.blocklists.subscriptions.limits import check_limit, check_size

_GZIP = b"\x1f\x8b"
_ZIP = (b"PK\x03\x04", b"PK\x05\x06")
_OTHER = re.compile(rb"BZh\d|\xfd7zXZ|\x28\xb5\x2f\xfd|7z\xbc\xaf|Rar!\x1a|.{257}ustar[\0 ]", re.S)
_ABOUT = re.compile(r"(^|/)(readme|licen[cs]e|copying|changelog)[^/]*$", re.IGNORECASE)
_DAMAGE = BadZipFile, zlib.error, EOFError, OSError, OverflowError, NotImplementedError, ValueError
_CHUNK = 1 << 20  # bytes that are unpacked or searched at once, since that holds the GIL

Opener = Callable[[], IO[bytes]]  # it opens a file at its start


def texts_in(content: bytes) -> list[Opener]:
    """Measures every file first, so that too large a list is refused before it is parsed."""
    files: list[Opener] = [partial(BytesIO, content)]
    try:
        for _ in range(limits.MAX_LAYERS + 1):
            lines = _measure(files)
            if not any(map(_is_packed, files)):
                check_limit(lines, limits.MAX_LINES, "lines")
                return files
            members = (member for file in files for member in _members(file))
            files = list(islice(members, limits.MAX_FILES + 1))
            check_limit(len(files), limits.MAX_FILES, "files in an archive")
    except InvalidInput:
        raise
    except _DAMAGE:
        raise InvalidInput("the archive is cut short or damaged") from None
    raise InvalidInput(f"it is packed more than {limits.MAX_LAYERS} times over")


def _measure(files: list[Opener]) -> int:
    """Refuses files that are too large together, and returns how many lines they have."""
    size = lines = 0
    for file in files:
        for chunk in iter(partial(file().read, _CHUNK), b""):
            check_size(size := size + len(chunk), ", unpacked")
            lines += chunk.count(b"\n") or chunk.count(b"\r")
    return lines


def _is_packed(file: Opener) -> bool:
    head = file().read(512)
    if _OTHER.match(head):
        raise InvalidInput("it is an archive, but neither gzip nor zip; unpack it")
    return head.startswith((_GZIP, *_ZIP))


def _members(file: Opener) -> Iterator[Opener]:
    """Yields the members. They are roughly counted first, since the libraries have no limit."""
    if not _is_packed(file):
        yield file
    elif (content := file().read()).startswith(_GZIP):
        check_limit(_count(content, _GZIP + b"\x08"), limits.MAX_MEMBERS, "gzip members")
        check_limit(_count(content, bytes(256)) / 4, limits.MAX_PADDING, "KiB of padding")
        packed = content.rstrip(b"\r\n")  # a server may add a line's end
        yield lambda: cast(IO[bytes], GzipFile(fileobj=BytesIO(packed)))
    else:
        check_limit(_count(content, b"PK\x01\x02") / 2, limits.MAX_FILES, "files in an archive")
        archive = ZipFile(BytesIO(content))
        for member in archive.infolist():
            # `zipfile` unpacks the other methods with no bound on memory.
            if member.flag_bits & 1 or member.compress_type not in (ZIP_STORED, ZIP_DEFLATED):
                raise InvalidInput("the zip file is encrypted, or packed in a rare way; unpack it")
            if member.file_size and not _ABOUT.search(member.filename):
                yield partial(archive.open, member)


def _count(content: bytes, part: bytes) -> int:
    return sum(content.count(part, at, at + _CHUNK) for at in range(0, len(content), _CHUNK))
