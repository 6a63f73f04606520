"""Does what `trustnode join` says. The node joins; here the settings are kept from undoing that."""

import os
import shutil
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, TypedDict, cast

from overlay.store.datadir import KEY_FILE
from protocols.errors import InvalidInput
from trustnode.daemon.client_settings import SettingsFile
from trustnode.daemon.moment import for_a_moment
from trustnode.daemon.served import Joining
from trustnode.daemon.settings import Settings
from trustnode.fields import OPEN_MEANS
from trustnode.node.joining import is_key_of, read_invitation
from trustnode.node.network import written_in
from trustnode.node.starting import is_in_use
from trustnode.remote import RemoteNode
from trustnode.toml_file import update_settings


class Joined(TypedDict):
    id: str
    network: str
    inviter: str
    bootstrap: list[str]
    admitted: bool  # a member has answered
    used: bool  # the invitation; a node that was in already has not used it
    running: bool
    warnings: list[str]


class Guest:
    """A Guest holds an invitation. `new_key` says that it is to our network, under a new key."""

    def __init__(self, pasted: str, settings: Settings, file: SettingsFile, new_key: bool) -> None:
        self._invitation = read_invitation(pasted)
        self._joining = Joining(pasted, new_key)
        self._settings = settings
        self._directory = settings["data_dir"]
        self._file = file
        self._node = RemoteNode(self._directory)

    def join(self, *, name: str | None, max_work: int, tell: Callable[[str], None]) -> Joined:
        """`name` is for the inviter, and `max_work` is the most that a new key may cost."""
        outdated = self._contradicting(written_in(*self._file))
        self._check_file(outdated)
        if is_in_use(self._directory):
            if "network_key" in outdated:
                raise InvalidInput("the node runs with the old key; stop it, and repeat this")
            self._node.join(self._joining.invitation, new_key=self._joining.new_key)
            joined = self._outcome(name, running=True)
        else:
            joined = self._join_stopped(name, max_work, tell)
        if outdated:
            update_settings(self._file.path, dict.fromkeys(outdated), self._file.encoding)
        return joined

    def _contradicting(self, settings: Mapping[str, Any]) -> set[str]:
        """Names the settings with which the node would start in another network."""
        invitation = self._invitation
        agrees: dict[str, Callable[[Any], bool]] = {
            "network": lambda name: name == invitation.network,
            "network_key": lambda key: is_key_of(key, invitation),
            "open_network": lambda is_open: invitation.is_open or not is_open,
            "identity_work": lambda work: work == invitation.identity_work,
        }
        return {name for name in agrees.keys() & settings if not agrees[name](settings[name])}

    def _check_file(self, outdated: set[str]) -> None:
        path, advice = self._file.path, "give each network a data directory of its own"
        if "network" in outdated:
            raise InvalidInput(
                f"{path} is for another network than the invitation's, "
                f"{self._invitation.network!r}; {advice}"
            )
        if "network_key" in outdated and not self._joining.new_key:
            raise InvalidInput(
                f"{path} is for another network: its network_key is not the invitation's; "
                f"{advice}, or add --new-key if it is the same one and has changed its key"
            )
        if outdated and (why := self._file.why_fixed()):
            names = " and ".join(sorted(outdated))
            raise InvalidInput(f"take {names} out of the settings, since {why.partition(';')[0]}")

    def _join_stopped(self, name: str | None, max_work: int, tell: Callable[[str], None]) -> Joined:
        """A key that was made for a refused invitation is not kept: it may not suit the next."""
        directory, unwanted = self._directory, self._contradicting(self._settings)
        settings = cast(Settings, {n: v for n, v in self._settings.items() if n not in unwanted})
        is_new = not (directory / KEY_FILE).exists()
        if is_new:
            _check_work(self._invitation.identity_work, max_work, tell)
        before = {directory, *directory.glob("*")} if directory.exists() else set()
        try:
            return for_a_moment(
                settings, self._file, lambda: self._outcome(name, False), tell, self._joining
            )
        except InvalidInput:
            for path in {directory, *directory.glob("*")} - before if is_new else ():
                _remove(path)
            raise

    def _outcome(self, name: str | None, running: bool) -> Joined:
        invitation = self._invitation
        variables = [f"TRUSTNODE_{name.upper()}" for name in self._contradicting(self._settings)]
        warnings = [
            f"{variable} is set, and overrides the invitation: unset it before you run the node."
            for variable in sorted(variables)
            if os.environ.get(variable)
        ]
        if invitation.is_open:
            warnings.append(f"This network is open: {OPEN_MEANS}.")
        try:
            if name is not None:
                self._node.name(invitation.inviter, name)
        except InvalidInput as error:
            warnings.append(f"The inviter has no name yet, since {error}. Use `trustnode name`.")
        place = self._node.own_place()
        return {
            "id": self._node.status()["id"],
            "network": invitation.network,
            "inviter": invitation.inviter,
            "bootstrap": list(invitation.addresses),
            "admitted": place["admitted"],
            "used": place["used_invitation"],
            "running": running,
            "warnings": warnings,
        }


def _check_work(work: int, max_work: int, tell: Callable[[str], None]) -> None:
    if work > max_work:
        raise InvalidInput(
            f"the network demands {work} bits of identity work, and a key takes about "
            f"{_effort(work)} to make; add --max-work {work} if you will wait for that"
        )
    tell(f"Making a key with {work} bits of identity work takes about {_effort(work)}.")


def _effort(work: int) -> str:
    seconds = 2.0 ** (work - 14)
    for unit, length in (("days", 86_400), ("hours", 3600), ("minutes", 60), ("seconds", 1)):
        if seconds >= 2 * length:
            return f"{seconds / length:.0f} {unit}"
    return "a second"


def _remove(path: Path) -> None:
    if path.is_dir():
        shutil.rmtree(path)
    else:
        path.unlink(missing_ok=True)
