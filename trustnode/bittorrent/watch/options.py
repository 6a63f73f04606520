"""Says which client to watch, and how."""

import hashlib
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from yarl import URL

from protocols.errors import InvalidInput, shown
from trustnode.bittorrent.state import FOLDER

PASSWORD_VARIABLE = "TRUSTNODE_WATCH_PASSWORD"
EXAMPLES = {"qbittorrent": "http://127.0.0.1:8080", "transmission": "http://127.0.0.1:9091"}

# People copy these endings from a browser's address bar, or from another program's settings.
_ENDINGS = {"qbittorrent": r"(/api(/v2)?|/index\.html)?/*$", "transmission": r"(/web|/rpc)?/*$"}


@dataclass(frozen=True)
class WatchOptions:
    """The fields after `url` are the settings whose names begin with `watch_`."""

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

    def folder(self, data_dir: Path) -> Path:
        """Returns the folder for a new client at this URL, by either scheme or loopback name."""
        url = URL(self.url)
        if url.host == "localhost":
            url = url.with_host("127.0.0.1")
        digest = hashlib.sha256(str(url).partition("//")[2].encode()).hexdigest()
        return data_dir / FOLDER / f"{self.kind}-{digest[:12]}"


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
