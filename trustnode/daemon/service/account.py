"""Finds whose node a service is for. Under sudo that is seldom root."""

import os
import pwd
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from overlay.store.datadir import KEY_FILE
from protocols.errors import InvalidInput
from trustnode.daemon.settings import data_directory

Account = pwd.struct_passwd


def find_node(config: Path | None, flag: Path | None, encoding: str | None) -> tuple[Account, Path]:
    """Returns the user to run as, and the data directory.

    Root gets the node of whoever ran sudo, or else its own, and that node runs as its owner.
    """
    me = _account(os.geteuid())
    if me.pw_uid:
        return me, data_directory(config, flag, encoding).absolute()
    caller = me
    with suppress(KeyError):
        caller = pwd.getpwnam(os.environ.get("SUDO_USER") or os.environ["DOAS_USER"])
    roots = data_directory(config, flag, encoding).absolute()
    with _home_of(caller):
        callers = data_directory(config, flag, encoding).absolute()
    for directory in (callers, roots):
        if (directory / KEY_FILE).exists():
            return _account((directory / KEY_FILE).stat().st_uid), directory
    return _account(callers.stat().st_uid) if callers.exists() else caller, callers


@contextmanager
def acting_as(account: Account) -> Iterator[None]:
    """Lets root read and write as the service will, so that new files are that user's."""
    if account.pw_uid == os.geteuid():
        yield
        return
    groups, group = os.getgroups(), os.getegid()
    os.initgroups(account.pw_name, account.pw_gid)
    os.setresgid(account.pw_gid, account.pw_gid, group)
    os.setresuid(account.pw_uid, account.pw_uid, 0)
    try:
        with _home_of(account):
            yield
    finally:
        os.setresuid(0, 0, 0)
        os.setresgid(group, group, group)
        os.setgroups(groups)


@contextmanager
def _home_of(account: Account) -> Iterator[None]:
    before = os.environ.get("HOME") or os.path.expanduser("~")
    if account.pw_uid:
        os.environ["HOME"] = account.pw_dir
    try:
        yield
    finally:
        os.environ["HOME"] = before


def _account(number: int) -> Account:
    try:
        return pwd.getpwuid(number)
    except KeyError:
        raise InvalidInput(f"the node belongs to the user {number}, who has no account") from None
