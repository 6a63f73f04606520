"""Says which client to watch, and how."""

import hashlib
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

from yarl import URL

from protocols.errors import InvalidInput, shown
from trustnode.bittorrent.state import FOLDER

PASSWORD_VARIABLE = "TRUSTNODE_WATCH_PASSWORD"
EXAMPLES = {"qbittorrent": "http://127.0.0.1:8080", "transmission": "http://127.0.0.1:9091"}

# People copy these endings from a browser's address bar, or from another program's settings.
_ENDINGS = {"qbittorrent": r"(/api(/v2)?|/index\.html)?/*$", "transmission": r"(/web|/rpc)?/*$"}


@dataclass(frozen=True)
class WatchOptions:
    """The fields but the last are the keys of a [[clients]] table in the settings."""

    kind: str
    url: str  # as `parse_client` spells it
    user: str | None = None
    password_file: Path | None = None
    proxy_login: Path | None = None  # a file
    encoding: str | None = None  # of those two files
    certificate: Path | None = None
    private: bool = False
    publish_bans: bool = False
    check_progress: bool = False
    ban_client: Sequence[str] = ()
    allow_known_drainers: bool = False
    list_address: str | None = None
    dry_run: bool = False
    uses_variable: bool = True  # for the password, if there is no file

    @property
    def place(self) -> str:
        """Returns a name for the URL, which is the same by either scheme or loopback name."""
        url = URL(self.url)
        if url.host == "localhost":
            url = url.with_host("127.0.0.1")
        digest = hashlib.sha256(str(url).partition("//")[2].encode()).hexdigest()
        return f"{self.kind}-{digest[:12]}"

    def folder(self, data_dir: Path) -> Path:
        """Returns the folder for a new client at this URL."""
        return data_dir / FOLDER / self.place

    def among(self, clients: Iterable["WatchOptions"]) -> "WatchOptions | None":
        """Returns the one of the clients that is at our place, if any is."""
        return next((client for client in clients if client.place == self.place), None)

    def as_table(self) -> dict[str, Any]:
        """Returns the options that are set."""
        names = [field.name for field in fields(self) if field.name != "uses_variable"]
        return {name: value for name in names if (value := getattr(self, name))}


def parse_client(kind: str, text: str) -> WatchOptions:
    """Returns the default options for a client. No error repeats the URL, which may be secret."""
    kind = kind.lower()
    if kind not in EXAMPLES:
        named = "a URL" if "/" in kind or "@" in kind else shown(kind)
        raise InvalidInput(f"the client must be {' or '.join(EXAMPLES)}, not {named}")
    if "@" in text:
        raise InvalidInput(
            "the client's URL must hold no user or password, since others can see a command line: "
            f"use --user, and --password-file or {PASSWORD_VARIABLE}"
        )
    try:
        url = URL(text.strip() if "://" in text else f"http://{text.strip()}")
        if url.scheme not in ("http", "https") or not url.port or not url.host:
            raise ValueError
        url.with_host(url.host)  # which refuses what is no host name
    except ValueError:
        raise InvalidInput(f"the client's URL must look like {EXAMPLES[kind]}") from None
    path = re.sub(_ENDINGS[kind], "", url.raw_path, count=1)
    if kind == "transmission" and not path:
        path = "/transmission"
    return WatchOptions(kind, f"{url.origin()}{path}")
