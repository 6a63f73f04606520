"""The ZIP file of a backup: a node's key and store, and the further files that its list names.

Format 1 has no list, and of further files only the subscriptions.
"""

import re
import shutil
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path, PurePosixPath
from typing import BinaryIO
from zipfile import ZIP_DEFLATED, BadZipFile, ZipFile, ZipInfo

import msgspec

from overlay.store.datadir import KEY_FILE, STORE_FILE, private_file
from protocols.errors import StoreError

FORMAT = 2

_LIST = "backup.json"
_SUBSCRIBED = re.compile(r"subscriptions/[0-9a-f]{32}\.(json|copy)")


class Contents(msgspec.Struct):
    format: int
    files: list[str]  # besides the key and the store, by their place in the data directory


def pack(target: BinaryIO, key: Path, store: BinaryIO, files: Mapping[str, Path]) -> None:
    """One of the `files` that has gone meanwhile is left out.

    The key comes last, so an archive that has lost its end does not pass for one of format 1.
    """
    with ZipFile(target, "w", ZIP_DEFLATED, compresslevel=1) as archive:
        for name, path in files.items():
            with suppress(FileNotFoundError), path.open("rb") as file:
                _add(archive, name, file)
        archive.writestr(_LIST, msgspec.json.encode(Contents(FORMAT, archive.namelist())))
        _add(archive, STORE_FILE, store)
        archive.writestr(KEY_FILE, key.read_bytes())


def unpack(source: BinaryIO, folder: Path) -> Contents:
    """The backup may have been repacked inside a folder. Nothing lands outside `folder`."""
    with ZipFile(source) as archive:
        members = _beside_the_key(archive)
        if f"{STORE_FILE}-wal" in members:
            raise BadZipFile("it is a plain copy of a data directory; unzip it instead")
        if _LIST in members:
            contents = msgspec.json.decode(archive.read(members[_LIST]), type=Contents)
        else:
            contents = Contents(1, list(filter(_SUBSCRIBED.fullmatch, members)))
        if contents.format > FORMAT:
            raise StoreError("the backup was made by a newer release; upgrade trustnode")
        for name in (STORE_FILE, KEY_FILE, *contents.files):
            if name not in members or name.startswith("/") or ".." in name.split("/"):
                raise BadZipFile(f"it has no {name}")
            if members[name].file_size > shutil.disk_usage(folder).free:
                raise StoreError(f"the disk that holds {folder.parent} has no room for {name}")
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            with archive.open(members[name]) as member, private_file(folder / name) as file:
                shutil.copyfileobj(member, file)
    return contents


def _add(archive: ZipFile, name: str, source: BinaryIO) -> None:
    with archive.open(name, "w", force_zip64=True) as member:
        shutil.copyfileobj(source, member)


def _beside_the_key(archive: ZipFile) -> dict[str, ZipInfo]:
    """The members in the key's folder and below it, by their paths from there."""
    keys = [name for name in archive.namelist() if PurePosixPath(name).name == KEY_FILE]
    if len(keys) != 1:
        raise BadZipFile(f"it has {len(keys) or 'no'} {KEY_FILE}")
    for member in archive.infolist():
        archive.open(member).close()  # which checks its name
    folder = keys[0].removesuffix(KEY_FILE)
    members = [member for member in archive.infolist() if member.filename.startswith(folder)]
    return {member.filename.removeprefix(folder): member for member in members}
