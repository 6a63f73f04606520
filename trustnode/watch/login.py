"""The logins of the client and of a proxy before it, and a memory of those that were refused.

qBittorrent locks an address out for an hour after five failed logins, and a supervisor restarts a
program that fails. So a refused password is sent once more at most, by a later run, and
there is no fifth try with any.
"""

import asyncio
import hashlib
import os
from base64 import b64encode
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

from yarl import URL

from protocols.errors import StoreError
from trustnode.draining import saved
from trustnode.text import text_of
from trustnode.watch.client import LoginRefused, Refused
from trustnode.watch.options import PASSWORD_VARIABLE, Options

TRIES = 2  # with one password
ALL_TRIES = 4
LOOK_EVERY = 2.0  # seconds
_MAX_FILE = 4096


class Credentials(NamedTuple):
    user: str | None
    password: str

    @property
    def basic(self) -> str:
        """The `Authorization` header of a Basic login."""
        pair = f"{self.user or ''}:{self.password}".encode(errors="surrogateescape")
        return f"Basic {b64encode(pair).decode()}"


class Login:
    def __init__(self, options: Options, folder: Path) -> None:
        self._user = options.user
        self._file = options.password_file
        self._proxy_file = options.proxy_login
        self.proxy_has_its_own = options.proxy_login is not None
        self._url = URL(options.target.url)
        self._path = folder / "refused-logins.json"
        self._salt = folder.name.encode()
        self._offered = (Credentials(self._user, ""),) * 2  # the latest: the client's, the proxy's

    @property
    def is_given(self) -> bool:
        return bool(self._file or os.environ.get(PASSWORD_VARIABLE))

    def credentials(self, asker: str, proxy: bool = False) -> Credentials:
        """For a client or a proxy that asks. The files are read each time, so they may be mended.

        A proxy gets the client's login, unless it was given its own.
        """
        if not (self.is_given or (proxy and self._proxy_file)):
            raise LoginRefused(
                f"{asker} asks for a {'Basic ' * proxy}login: give --user, and the password in "
                f"--password-file or {PASSWORD_VARIABLE}"
            )
        self._offered = self._given()
        if (earlier := self._earlier()) and earlier.count(self._mark()) >= TRIES:
            raise LoginRefused(
                f"{asker} has twice refused this user name and password, and would lock you out "
                f"if we went on. Give the right ones; if these are right now, delete {self._path}"
                f"{self._hint(proxy)}"
            )
        if len(earlier) >= ALL_TRIES:
            raise LoginRefused(
                f"{asker} has refused {ALL_TRIES} logins in a row, and one more could lock you "
                f"out. Try the user name and password in a browser, and then delete {self._path}"
            )
        return self._offered[proxy]

    def refused(self, message: str, proxy: bool = False) -> LoginRefused:
        """Counts a refusal of the latest credentials, and returns the error to raise."""
        with suppress(StoreError):
            saved.save(self._path, [*self._earlier(), self._mark()])
        source = (self._proxy_file if proxy else None) or self._file or PASSWORD_VARIABLE
        return LoginRefused(f"{message}; the password is from {source}{self._hint(proxy)}")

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

    def _state(self) -> tuple[tuple[Credentials, Credentials], bool]:
        with suppress(Refused):
            return self._given(), self._path.exists()
        return self._offered, self._path.exists()  # an editor may be writing it

    def _given(self) -> tuple[Credentials, Credentials]:
        password = _read(self._file) if self._file else os.environ.get(PASSWORD_VARIABLE, "")
        own = Credentials(self._user, password)
        if not self._proxy_file:
            return own, own
        user, colon, password = _read(self._proxy_file).partition(":")
        if not colon:
            raise Refused(f"the proxy's login in {self._proxy_file} must be USER:PASSWORD")
        return own, Credentials(user.strip(), password)

    def _hint(self, proxy: bool) -> str:
        """A space may be part of a password, so we send it, and name it if that fails."""
        password = self._offered[proxy].password
        if password != password.strip():
            end = "begins" if password[0].isspace() else "ends"
            return f". The password {end} with a space or tab: remove that, unless it belongs"
        if not password.isprintable():
            return ". The password has an invisible character: type it anew"
        return ""

    def _earlier(self) -> list[str]:
        try:
            return saved.load(self._path, list[str], [])
        except StoreError:
            return []

    def _mark(self) -> str:
        logins = self._offered if self.proxy_has_its_own else self._offered[0]
        return _slow_hash(repr(logins).encode(), self._salt)


@lru_cache(maxsize=4)
def _slow_hash(secret: bytes, salt: bytes) -> str:
    """A mistyped password is nearly the right one, so too little is kept to recover it."""
    return hashlib.scrypt(secret, salt=salt, n=1 << 14, r=8, p=1, dklen=3).hex()


def _read(path: Path) -> str:
    """Returns the first line that is not blank."""
    try:
        with path.open("rb") as file:
            content = file.read(_MAX_FILE + 1)
    except OSError as error:
        raise Refused(f"cannot read the password file {path}: {error.strerror}") from None
    try:
        text = text_of(content)
    except UnicodeDecodeError:
        text = "\0"
    if len(content) > _MAX_FILE or "\0" in text:
        raise Refused(f"the password file {path} must be one line of UTF-8 text")
    if not (lines := [line for line in text.replace("\r", "\n").split("\n") if line.strip()]):
        raise Refused(f"the password file {path} is empty")
    return lines[0]
