"""Keeps the passwords that come from no file of the user's, in the data directory.

Each client gets a new folder, so no later request can replace what another client reads.
"""

import shutil
from collections.abc import Mapping, Set
from pathlib import Path
from tempfile import mkdtemp

from overlay.store.datadir import sync_directory, write_private
from protocols.errors import StoreError

_FOLDER = "logins"


def store_logins(data_dir: Path, kind: str, texts: Mapping[str, str]) -> dict[str, Path]:
    """Writes each text to a private file. The keys are options, such as `password_file`."""
    if not texts:
        return {}
    parent = data_dir.absolute() / _FOLDER
    try:
        parent.mkdir(mode=0o700, exist_ok=True)
        folder = Path(mkdtemp(prefix=f"{kind}-", dir=parent))
        sync_directory(parent)
    except OSError as error:
        raise StoreError(f"cannot write in {parent}: {error.strerror}") from None
    files = {name: folder / name.removesuffix("_file") for name in texts}
    try:
        for name, text in texts.items():
            write_private(files[name], f"{text}\n".encode(errors="surrogateescape"))
    except StoreError:
        shutil.rmtree(folder, ignore_errors=True)
        raise
    return files


def delete_logins(data_dir: Path, files: Set[Path], in_use: Set[Path] = frozenset()) -> None:
    """Deletes those of the files that `store_logins` wrote, unless another client reads them."""
    for folder in {file.parent for file in files} - {file.parent for file in in_use}:
        if folder.resolve().parent == (data_dir / _FOLDER).resolve():
            shutil.rmtree(folder, ignore_errors=True)
