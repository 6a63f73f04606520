"""The user's name and password, and a memory of those that the client has refused.

qBittorrent locks an address out for an hour after five failed logins, and a supervisor restarts a
program that fails. So a refused password is sent once more at most, by a later run, and
there is no fifth try with any.
"""

import asyncio
import codecs
import hashlib
import os
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

from yarl import URL

from protocols.errors import StoreError
from trustnode.draining import saved
from trustnode.watch.client import LoginRefused, Refused
from trustnode.watch.options import PASSWORD_VARIABLE, Options

TRIES = 2  # with one password
ALL_TRIES = 4
LOOK_EVERY = 2.0  # seconds
_MAX_FILE = 4096


class Credentials(NamedTuple):
    user: str | None
    password: str


class Login:
    def __init__(self, options: Options, folder: Path) -> None:
        self._user = options.user
        self._file = options.password_file
        self._url = URL(options.target.url)
        self._path = folder / "refused-logins.json"
        self._salt = folder.name.encode()
        self._offered = ""  # the latest password

    @property
    def is_given(self) -> bool:
        return bool(self._file or os.environ.get(PASSWORD_VARIABLE))

    def credentials(self, client: str) -> Credentials:
        """For a client that asks for them. The file is read each time, so it may be mended."""
        if not self.is_given:
            raise LoginRefused(
                f"{client} asks for a login: give --user, and the password in --password-file "
                f"or {PASSWORD_VARIABLE}"
            )
        self._offered = self._password()
        credentials = Credentials(self._user, self._offered)
        if (earlier := self._earlier()) and earlier.count(self._mark(credentials)) >= TRIES:
            raise LoginRefused(
                f"{client} has twice refused this user name and password, and would lock you out "
                f"if we went on. Give the right ones; if these are right now, delete {self._path}"
            )
        if len(earlier) >= ALL_TRIES:
            raise LoginRefused(
                f"{client} has refused {ALL_TRIES} logins in a row, and one more could lock you "
                f"out. Try the user name and password in a browser, and then delete {self._path}"
            )
        return credentials

    def refused(self, credentials: Credentials, message: str) -> LoginRefused:
        """The error to raise."""
        with suppress(StoreError):
            saved.save(self._path, [*self._earlier(), self._mark(credentials)])
        return LoginRefused(f"{message}; the password is from {self._file or PASSWORD_VARIABLE}")

    def forget(self) -> None:
        """After a login that worked, or a restart: the client then forgets the failed ones too."""
        with suppress(OSError):
            self._path.unlink()

    async def until_worth_trying(self) -> None:
        """After a refusal: until the user has changed something, or the client has stopped."""
        before = self._offered, self._path.exists()
        while self._state() == before:
            await asyncio.sleep(LOOK_EVERY)
            try:
                async with asyncio.timeout(LOOK_EVERY):
                    _, writer = await asyncio.open_connection(self._url.raw_host, self._url.port)
                writer.close()
            except ConnectionRefusedError:
                self.forget()
                return
            except OSError:
                continue

    def _state(self) -> tuple[str, bool]:
        with suppress(Refused):
            return self._password(), self._path.exists()
        return self._offered, self._path.exists()  # an editor may be writing it

    def _password(self) -> str:
        return _read(self._file) if self._file else os.environ.get(PASSWORD_VARIABLE, "")

    def _earlier(self) -> list[str]:
        try:
            return saved.load(self._path, list[str], [])
        except StoreError:
            return []

    def _mark(self, credentials: Credentials) -> str:
        return _slow_hash(repr(credentials).encode(), self._salt)


@lru_cache(maxsize=4)
def _slow_hash(secret: bytes, salt: bytes) -> str:
    """A mistyped password is nearly the right one, so too little is kept to recover it."""
    return hashlib.scrypt(secret, salt=salt, n=1 << 14, r=8, p=1, dklen=3).hex()


def _read(path: Path) -> str:
    """The first line, as any editor saves it. Spaces may be part of a password."""
    try:
        with path.open("rb") as file:
            content = file.read(_MAX_FILE + 1)
    except OSError as error:
        raise Refused(f"cannot read the password file {path}: {error.strerror}") from None
    wide = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        text = content.decode("utf-16" if wide else "utf-8-sig")
    except UnicodeDecodeError:
        text = "\0"
    if len(content) > _MAX_FILE or "\0" in text:
        raise Refused(f"the password file {path} must be one line of UTF-8 text")
    if not (lines := [line for line in text.replace("\r", "\n").split("\n") if line]):
        raise Refused(f"the password file {path} is empty")
    return lines[0]
