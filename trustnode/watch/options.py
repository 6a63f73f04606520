"""Which client to watch, and how."""

import hashlib
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from yarl import URL

from protocols.errors import InvalidInput, shown
from trustnode.draining.saved import FOLDER

PASSWORD_VARIABLE = "TRUSTNODE_WATCH_PASSWORD"
EXAMPLES = {"qbittorrent": "http://127.0.0.1:8080", "transmission": "http://127.0.0.1:9091"}

# What people copy from a browser's address bar, or from another program's settings.
_TAILS = {"qbittorrent": r"(/api(/v2)?|/index\.html)?/*$", "transmission": r"(/web|/rpc)?/*$"}


@dataclass(frozen=True)
class Target:
    kind: str
    url: str  # in one spelling, with no slash at its end

    @property
    def name(self) -> str:
        """The same for `localhost` as for its address, and with TLS as without."""
        place = re.sub(r"^localhost(?![\w.-])", "127.0.0.1", self.url.partition("//")[2])
        return f"{self.kind}-{hashlib.sha256(place.encode()).hexdigest()[:12]}"

    def folder(self, data_dir: Path) -> Path:
        """Where a new client at this URL is remembered."""
        return data_dir / FOLDER / self.name


@dataclass(frozen=True)
class Options:
    target: Target
    user: str | None = None
    password_file: Path | None = None
    proxy_login: Path | None = None  # a file
    certificate: Path | None = None
    private: bool = False
    publish_bans: bool = False
    check_progress: bool = False
    ban_client: Sequence[str] = ()
    list_address: str | None = None
    dry_run: bool = False


def target_of(kind: str, text: str) -> Target:
    """No error repeats the URL, which may hold a password."""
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
        if url.scheme not in ("http", "https") or not url.port:
            raise ValueError
        if not re.fullmatch(r"[\w.:%-]+", url.raw_host or ""):
            raise ValueError
    except ValueError:
        raise InvalidInput(f"the client's URL must look like {EXAMPLES[kind]}") from None
    path = re.sub(_TAILS[kind], "", url.raw_path, count=1)
    if kind == "transmission" and not path:
        path = "/transmission"
    return Target(kind, f"{url.origin()}{path}")


def target_in(setting: str) -> Target:
    """From the `watch` setting."""
    words = setting.split()
    if len(words) != 2:
        example = f"qbittorrent {EXAMPLES['qbittorrent']}"
        raise InvalidInput(f"the setting watch must name a client and its URL, as in {example!r}")
    return target_of(*words)
