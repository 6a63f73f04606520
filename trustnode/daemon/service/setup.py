"""Does what `trustnode setup systemd` says. All that can refuse comes before the first change."""

import os
import subprocess
import sys
from collections.abc import Iterator, Mapping
from contextlib import suppress
from itertools import count
from pathlib import Path
from typing import Any

from overlay.store.datadir import KEY_FILE, SETTINGS_FILE
from protocols.errors import InvalidInput, NetworkError, TrustnodeError
from trustnode.bittorrent.watch.options import WatchOptions
from trustnode.daemon.client_settings import SettingsFile, clients_of, files_of
from trustnode.daemon.service.account import Account, acting_as, find_node
from trustnode.daemon.service.handover import hand_over
from trustnode.daemon.service.systemctl import Systemd, ticks
from trustnode.daemon.service.unit import Unit, is_unedited
from trustnode.daemon.settings import settings_file
from trustnode.node.starting import is_in_use
from trustnode.remote import RemoteNode

_TO_START = 120.0  # seconds; a new node makes its key first
_TO_CONNECT = 15.0
_EMPTIED_AT_BOOT = ("/tmp", "/run", "/dev/shm")


class ServiceSetup:
    def __init__(self, flags: Mapping[str, Any], config: Path | None, encoding: str | None) -> None:
        """`flags` are those of `trustnode run`."""
        self._flags = flags
        self._account, self._directory = find_node(config, flags["data_dir"], encoding)
        self._file = SettingsFile(settings_file(config, self._directory).absolute(), encoding)
        self._systemd = Systemd(self._account)
        self.unit = self._unit()

    def install(self, force: bool) -> Iterator[str]:
        """Yields a sentence for each step that is done."""
        systemd, text = self._systemd, self.unit.text()
        if not systemd.is_installed:
            raise TrustnodeError(
                "this machine has no systemd; have its own service manager start `trustnode run`"
            )
        needs_copy = self._check_present_units(force)
        _check_program(self.unit, self._account)
        is_new = not (self._directory / KEY_FILE).exists()
        with acting_as(self._account):
            self._directory.mkdir(mode=0o700, parents=True, exist_ok=True)
            saved = hand_over(self._directory, self._file, self._flags)
            clients = clients_of(self._file.read())
        if is_new:
            yield f"{self._directory} has no node yet. If yours is elsewhere, give --data-dir."
        if saved:
            yield f"Saved in {self._file.path}: {', '.join(saved)}."
        for path in sorted(
            {self._directory, self._file.path, Path(sys.prefix), *files_of(clients)}
        ):
            if any(map(path.is_relative_to, _EMPTIED_AT_BOOT)):
                yield f"The service needs {path}, which a reboot may delete. Move it elsewhere."
        if needs_copy:
            copies = (Path(f"{systemd.file}.old{number or ''}") for number in count())
            copy = systemd.file.rename(next(one for one in copies if not os.path.lexists(one)))
            yield f"The former unit is now {copy}."
        systemd.file.parent.mkdir(parents=True, exist_ok=True)
        systemd.file.write_text(text, "utf-8")
        systemd.file.chmod(0o644)
        yield f"Wrote {systemd.file}, which runs {self._directory} as {self._account.pw_name}."
        yield from self._activate(clients)

    def _unit(self) -> Unit:
        path, encoding = self._file
        flags = [] if path == self._directory / SETTINGS_FILE else ["--config", str(path)]
        folder = Path(os.path.realpath(path)).parent  # the page changes the file by replacing it
        is_inside = folder.is_relative_to(os.path.realpath(self._directory))
        return Unit(
            program=[sys.executable, "-P", "-m", "trustnode"],  # -P: not from the working folder
            data_dir=self._directory,
            user=self._account.pw_name if self._systemd.is_system else None,
            flags=[*flags, "--encoding", encoding] if encoding else flags,
            writable=[] if is_inside else [folder],
        )

    def _check_present_units(self, force: bool) -> bool:
        """Returns whether a unit is in the way that must be kept as a copy."""
        file, other = self._systemd.file, self._systemd.file_in_other_scope
        if self.unit.is_same_node(_text_in(other)):
            how = "systemctl --user" if self._systemd.is_system else "sudo systemctl"
            raise InvalidInput(
                f"{other} is a service for this node already. To replace it, run "
                f"`{how} disable --now trustnode`, and delete that file"
            )
        text = _text_in(file)
        if not os.path.lexists(file) or (is_unedited(text) and self.unit.is_same_node(text)):
            return False
        if not force:
            why = "is for another node" if is_unedited(text) else "was written or changed by hand"
            raise InvalidInput(
                f"{file} {why}, and was left as it is. --print shows the new unit, and --force "
                "installs it and keeps a copy of the old"
            )
        return True

    def _activate(self, clients: list[WatchOptions]) -> Iterator[str]:
        systemd = self._systemd
        lingers = systemd.linger()
        systemd.enable()
        if not systemd.is_running:
            yield f"No systemd{systemd.scope} runs now, so the service is enabled, but not started."
        elif is_in_use(self._directory) and not systemd.is_up():
            yield (
                f"Another node still runs on {self._directory}, so the service is not started yet. "
                "Stop that `trustnode run` or `trustnode watch`, and repeat this command."
            )
        else:
            systemd.restart()
            log = f"`journalctl{systemd.scope} -u trustnode`"
            yield from self._await_start(clients, log)
        if not lingers:
            raise TrustnodeError(
                "the service will run only while you are logged in. To have it start at boot, run "
                f"`sudo loginctl enable-linger {self._account.pw_name}`"
            )
        if systemd.is_running:
            yield "It starts at every boot."

    def _await_start(self, clients: list[WatchOptions], log: str) -> Iterator[str]:
        node = RemoteNode(self._directory, timeout=5)
        for _ in ticks(_TO_START):
            if not self._systemd.is_up():
                raise TrustnodeError(f"the service has failed to start; {log} says why")
            with suppress(NetworkError):
                node.status()
                break
        else:
            raise TrustnodeError(f"the service does not answer yet; see {log}")
        yield f"The service runs, and {log} shows its log."
        if not clients:
            yield "It watches no client. Add one on the page, which `trustnode open` leads to."
        for _ in ticks(_TO_CONNECT):
            heard = {
                o["url"]: o for o in node.call("GET", "watched") if o["version"] or o["problem"]
            }
            if all(client.url in heard for client in clients):
                break
        for client in clients:
            problem = heard[client.url]["problem"] if client.url in heard else "it does not answer"
            name = f"{client.kind} at {client.url}"
            yield f"It keeps trying {name}: {problem}." if problem else f"It watches {name}."


def _check_program(unit: Unit, account: Account) -> None:
    """Starts the program as systemd will: as that user, and with none of our variables."""
    user: dict[str, Any] = {}
    if account.pw_uid != os.geteuid():
        groups = os.getgrouplist(account.pw_name, account.pw_gid)
        user = {"user": account.pw_uid, "group": account.pw_gid, "extra_groups": groups}
    command, variables = [*unit.program, "--version"], {"HOME": account.pw_dir}
    with suppress(OSError):
        if not subprocess.run(
            command, env=variables, cwd="/", capture_output=True, **user
        ).returncode:
            return
    raise InvalidInput(
        f"a service of {account.pw_name} could not run `{sys.executable} -m trustnode`; install "
        "trustnode with pip or pipx, in a place that this user may read"
    )


def _text_in(file: Path) -> str:
    try:
        return file.read_text("utf-8", errors="replace")
    except OSError:
        return ""
