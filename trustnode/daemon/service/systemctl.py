"""Drives systemd: the machine's for root, and else the user's own."""

import os
import shutil
import subprocess
import time
from collections.abc import Iterator
from pathlib import Path

from platformdirs import user_config_path

from protocols.errors import TrustnodeError
from trustnode.daemon.service.account import Account

NAME = "trustnode.service"

_SYSTEM_UNITS = Path("/etc/systemd/system")
_BOOTED = Path("/run/systemd/system")  # as sd_booted(3) tests it
_LINGERING = Path("/var/lib/systemd/linger")
_USER_START = 30.0  # seconds for a user's systemd, which starts when the user begins to linger
_PAUSE = 0.2


class Systemd:
    def __init__(self, account: Account) -> None:
        self.is_system = os.geteuid() == 0
        self.is_installed = bool(shutil.which("systemctl"))
        self.scope = "" if self.is_system else " --user"  # as a command has it
        home = Path(account.pw_dir, ".config") if self.is_system else user_config_path()
        system, user = _SYSTEM_UNITS / NAME, home / "systemd/user" / NAME
        self.file, self.file_in_other_scope = (system, user) if self.is_system else (user, system)
        self._account = account
        self._runtime = Path(f"/run/user/{account.pw_uid}")  # `su` names none, or another user's

    @property
    def is_running(self) -> bool:
        return (_BOOTED if self.is_system else self._runtime / "systemd/private").exists()

    def linger(self) -> bool:
        """Has a user's systemd run from boot on, and returns whether it does."""
        mark = _LINGERING / self._account.pw_name
        if not (self.is_system or mark.exists()) and _BOOTED.exists() and shutil.which("loginctl"):
            command = ["loginctl", "enable-linger", mark.name]
            if subprocess.run(command, capture_output=True).returncode == 0:
                any(self.is_running for _ in ticks(_USER_START))
        return self.is_system or mark.exists()

    def enable(self) -> None:
        if self.is_running:
            self._call("daemon-reload")
        self._call("enable", str(self.file))

    def restart(self) -> None:
        self._call("restart", NAME)

    def is_up(self) -> bool:
        return self._call("show", "--value", "--property=SubState", NAME) == "running"

    def _call(self, *words: str) -> str:
        variables = {**os.environ, "XDG_RUNTIME_DIR": str(self._runtime)}
        if not self.is_running:
            variables["SYSTEMD_OFFLINE"] = "1"  # then `enable` only makes its links
        command = [*f"systemctl{self.scope}".split(), *words]
        done = subprocess.run(command, env=variables, capture_output=True, errors="replace")
        if done.returncode:
            cause = " ".join(done.stderr.split())
            raise TrustnodeError(f"`systemctl{self.scope} {words[0]}` failed: {cause}")
        return done.stdout.strip()


def ticks(seconds: float) -> Iterator[None]:
    """Yields at once, and then at short intervals until the time is up."""
    deadline = time.monotonic() + seconds
    yield
    while time.monotonic() < deadline:
        time.sleep(_PAUSE)
        yield
