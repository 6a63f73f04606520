"""Writes the text of the systemd unit.

`deploy/trustnode.service` is `DEDICATED.text()`. Write it anew after a change here.
"""

import hashlib
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from protocols.errors import InvalidInput, shown

_HEADING = (
    "# Written by trustnode ({}). Make changes with `systemctl edit`, which keeps them apart."
)

_RESTRICTIONS = """\
LockPersonality=yes
NoNewPrivileges=yes
RestrictAddressFamilies=AF_INET AF_INET6 AF_UNIX AF_NETLINK
RestrictNamespaces=yes
RestrictRealtime=yes
RestrictSUIDSGID=yes
SystemCallArchitectures=native
SystemCallFilter=@system-service
SystemCallErrorNumber=EPERM"""

# A user's own systemd lacks the privileges for these.
_SANDBOX = """\
PrivateDevices=yes
ProtectClock=yes
ProtectControlGroups=yes
ProtectKernelLogs=yes
ProtectKernelModules=yes
ProtectKernelTunables=yes
ProtectSystem=strict"""


@dataclass(frozen=True)
class Unit:
    program: Sequence[str]  # what stands for `trustnode`
    data_dir: Path
    user: str | None  # None in a unit of the user's own systemd
    flags: Sequence[str] = ()  # of `run`
    writable: Sequence[Path] = ()  # besides the data directory
    is_dedicated: bool = False  # its user exists for it alone, and has no files in a home

    def text(self) -> str:
        """Returns the unit under a heading with its checksum, by which an edit shows."""
        start, sandbox, target = [], [], "default.target"
        if self.user:
            start = [
                "Wants=network-online.target",
                "After=network-online.target",
                f"RequiresMountsFor={_words(self.data_dir)}",
            ]
            sandbox, target = self._sandbox(self.user), "multi-user.target"
        lines = [
            "[Unit]",
            "Description=trustnode peer",
            *start,
            "StartLimitIntervalSec=0",
            "\n[Service]",
            "Type=exec",
            f"ExecStart=:{self._program()} {self._arguments()}",  # the colon makes $ plain
            "SyslogIdentifier=trustnode",
            "Restart=on-failure",
            "RestartSec=5",
            "TimeoutStopSec=15",
            "UMask=0077\n",
            *sandbox,
            _RESTRICTIONS,
            "\n[Install]",
            f"WantedBy={target}\n",
        ]
        return _with_heading("\n".join(lines))

    def is_same_node(self, text: str) -> bool:
        """Says whether another unit's text runs our data directory, with our settings file."""
        return f" {self._arguments()}\n" in text

    def _program(self) -> str:
        """systemd refuses a program whose path has a quote or a backslash, so `env` starts that."""
        is_refused = re.search(r"""["'\\]""", self.program[0])
        return _words(*["/usr/bin/env"] * bool(is_refused), *self.program)

    def _arguments(self) -> str:
        return _words("run", "--data-dir", self.data_dir, *self.flags)

    def _sandbox(self, user: str) -> list[str]:
        # Root needs the first to read a password file in another user's home.
        capabilities = "CAP_DAC_OVERRIDE CAP_NET_BIND_SERVICE" if user == "root" else ""
        if self.is_dedicated:
            files = [
                f"StateDirectory={self.data_dir.name}",
                "StateDirectoryMode=0700",
                "PrivateTmp=yes",
                "ProtectHome=yes",
            ]
        else:  # it reads what its user can, since the program and any password may be in a home
            writable = _words(self.data_dir, *self.writable, "/tmp", "/var/tmp")
            files = [f"ReadWritePaths={writable}", "ProtectHome=read-only"]
        return [f"User={user}", *files, f"CapabilityBoundingSet={capabilities}", _SANDBOX]


DEDICATED = Unit(
    program=["/usr/local/bin/trustnode"],
    data_dir=Path("/var/lib/trustnode"),
    user="trustnode",
    flags=["--config", "/etc/trustnode/trustnode.toml"],
    is_dedicated=True,
)


def is_unedited(text: str) -> bool:
    return text == _with_heading(text.partition("\n")[2])


def _with_heading(body: str) -> str:
    return f"{_HEADING.format(hashlib.sha256(body.encode()).hexdigest()[:12])}\n{body}"


def _words(*words: str | Path) -> str:
    return " ".join(_quoted(str(word)) for word in words)


def _quoted(word: str) -> str:
    if re.search(r"[\x00-\x1f\x7f\ud800-\udfff]", word):
        raise InvalidInput(
            f"a unit cannot name {shown(word)}, which has a character that is no text"
        )
    if re.fullmatch(r"[\w/.-]+", word):
        return word
    return '"' + re.sub(r'["\\]', r"\\\g<0>", word).replace("%", "%%") + '"'
