"""Remembers a data directory's network, so that it starts there again with no settings.

It is a file of its own, since it must outlast a store that is damaged and moved away.
"""

import json
from dataclasses import asdict, dataclass, replace
from pathlib import Path

import msgspec

from overlay.store.datadir import write_private
from protocols.errors import StoreError

NETWORK_FILE = "network.json"

_FORMAT = 1


@dataclass(frozen=True)
class Network:
    name: str
    key: str | None  # None if it is open, and on a guest
    identity_work: int
    is_own: bool = False  # the node made the key itself
    invitation: str | None = None  # with which the node joined
    listen: str | None = None  # where it was opened, if it is open
    former_keys: tuple[str, ...] = ()  # and invitations, so that a mistyped key destroys none


def read_network(directory: Path) -> Network | None:
    path = directory / NETWORK_FILE
    try:
        saved = json.loads(path.read_bytes())
        if saved["format"] != _FORMAT:
            raise StoreError(f"{path} was written by a newer release; upgrade trustnode")
        return msgspec.convert(saved, Network)
    except (FileNotFoundError, NotADirectoryError):
        return None
    except OSError as error:
        raise StoreError(f"cannot read {path}: {error.strerror}") from None
    except (ValueError, KeyError, TypeError, RecursionError):
        raise StoreError(
            f"{path} is damaged; restore it, or delete it and give the network's key as network_key"
        ) from None


def remember_network(directory: Path, network: Network) -> None:
    """Writes the file only if something has changed, so a node starts on a full disk too."""
    last = read_network(directory)
    keys = (
        (*last.former_keys, last.key, None if network.invitation else last.invitation)
        if last
        else ()
    )
    former = [key for key in keys if key and key not in (network.key, network.invitation)]
    network = replace(network, former_keys=tuple(former))
    if network != last:
        text = json.dumps({"format": _FORMAT} | asdict(network), indent=2)
        write_private(directory / NETWORK_FILE, f"{text}\n".encode())
