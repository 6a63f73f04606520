"""Reads the logins of a client and of its proxy, and remembers those that were refused.

qBittorrent locks an address out for an hour after five failed logins, and a supervisor restarts a
program that fails. So a refused password is sent once more at most, by a later run, and no
password is sent after four refusals in a row.
"""

import asyncio
import hashlib
import os
from base64 import b64encode
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from yarl import URL

from protocols.errors import InvalidInput, StoreError
from trustnode.bittorrent.state import encode_state, load_state, write_state
from trustnode.bittorrent.watch.client import ClientRefused, LoginRefused
from trustnode.bittorrent.watch.options import PASSWORD_VARIABLE, WatchOptions
from trustnode.text import text_of

TRIES = 2  # with one password
ALL_TRIES = 4
CHECK_EVERY = 2.0  # seconds, while we wait for the user to mend a login
_MAX_FILE = 4096  # bytes


class Credentials(NamedTuple):
    user: str | None
    password: str

    def basic_header(self) -> str:
        pair = f"{self.user or ''}:{self.password}".encode(errors="surrogateescape")
        return f"Basic {b64encode(pair).decode()}"


class Login:
    def __init__(self, options: WatchOptions, data_dir: Path) -> None:
        self.is_given = bool(options.password_file or password_in_variable(options))
        self._options = options
        self._path = options.folder(data_dir) / "refused-logins.json"
        self._latest = (Credentials(options.user, ""),) * 2  # the client's, and the proxy's

    def credentials(self, asker: str, proxy: bool = False) -> Credentials:
        """Reads a login anew, so that the user may mend it. Raises LoginRefused if it is unsafe."""
        if not (self.is_given or (proxy and self._options.proxy_login)):
            how = f"--user, and the password in --password-file or {PASSWORD_VARIABLE}"
            how = how if self._options.uses_variable else "its user name and password"
            raise LoginRefused(f"{asker} asks for a {'Basic ' * proxy}login: give {how}")
        self._latest = self.read()
        if (refusals := self._refusals()) and refusals.count(self._digest()) >= TRIES:
            raise LoginRefused(
                f"{asker} has twice refused this user name and password, and would lock you out "
                f"if we went on. Give the right ones; if these are right now, delete {self._path}"
                f"{self._hint(proxy)}"
            )
        if len(refusals) >= ALL_TRIES:
            raise LoginRefused(
                f"{asker} has refused {ALL_TRIES} logins in a row, and one more could lock you "
                f"out. Try the user name and password in a browser, and then delete {self._path}"
            )
        return self._latest[proxy]

    def refused(self, message: str, proxy: bool = False) -> LoginRefused:
        """Counts a refusal of the latest credentials, and returns the error to raise."""
        with suppress(StoreError):
            write_state(self._path, encode_state([*self._refusals(), self._digest()]))
        file = (proxy and self._options.proxy_login) or self._options.password_file
        hint = self._hint(proxy)
        return LoginRefused(f"{message}; the password is from {file or PASSWORD_VARIABLE}{hint}")

    def forget_refusals(self) -> None:
        """Call this when the client forgets them too: after a login that worked, or a restart."""
        with suppress(OSError):
            self._path.unlink()

    async def wait_for_change(self) -> None:
        """Waits until the user has changed a login or deleted the refusals, or the client stops."""
        had_refusals = self._path.exists()
        while self._path.exists() == had_refusals:
            await asyncio.sleep(CHECK_EVERY)
            if await _has_stopped(URL(self._options.url)):
                self.forget_refusals()
                return
            with suppress(ClientRefused):  # an editor may be writing the file
                if self.read() != self._latest:
                    return

    def read(self) -> tuple[Credentials, Credentials]:
        """Returns the client's login and the proxy's, which by default is the same."""
        file, proxy_file = self._options.password_file, self._options.proxy_login
        password = self._first_line(file) if file else password_in_variable(self._options)
        own = Credentials(self._options.user, password)
        if not proxy_file:
            return own, own
        user, colon, password = self._first_line(proxy_file).partition(":")
        if not colon:
            raise ClientRefused(f"the proxy's login in {proxy_file} must be USER:PASSWORD")
        return own, Credentials(user.strip(), password)

    def _first_line(self, path: Path) -> str:
        try:
            with path.open("rb") as file:
                content = file.read(_MAX_FILE + 1)
            text = text_of(content, self._options.encoding)
        except OSError as error:
            raise ClientRefused(f"cannot read the password file {path}: {error.strerror}") from None
        except InvalidInput as error:
            raise ClientRefused(f"the password file {path}: {error}; see --encoding") from None
        lines = [line for line in text.replace("\r", "\n").split("\n") if line.strip()]
        if not lines or len(content) > _MAX_FILE:
            raise ClientRefused(f"the password file {path} is {'too long' if lines else 'empty'}")
        return lines[0]

    def _refusals(self) -> list[str]:
        with suppress(StoreError):
            return load_state(self._path, list[str], [])
        return []

    def _hint(self, proxy: bool) -> str:
        """Returns a sentence on what may be wrong with a refused password, if anything."""
        password = self._latest[proxy].password
        if password != password.strip():
            end = "begins" if password[0].isspace() else "ends"
            return f". The password {end} with a space or tab: remove that, unless it belongs"
        if not password.isprintable():
            return ". The password has an invisible character: type it anew"
        is_guessed = not (password.isascii() or self._options.encoding)
        return ". If its file is not in UTF-8, give --encoding" if is_guessed else ""

    def _digest(self) -> str:
        """Returns a hash too short to reveal a password: a mistyped one is nearly right."""
        secret = repr(self._latest if self._options.proxy_login else self._latest[0]).encode()
        salt = self._path.parent.name.encode()
        return hashlib.scrypt(secret, salt=salt, n=1 << 14, r=8, p=1, dklen=3).hex()


def password_in_variable(options: WatchOptions) -> str:
    return os.environ.get(PASSWORD_VARIABLE, "") if options.uses_variable else ""


async def _has_stopped(url: URL) -> bool:
    try:
        async with asyncio.timeout(CHECK_EVERY):
            _, writer = await asyncio.open_connection(url.raw_host, url.port)
    except OSError as error:
        return isinstance(error, ConnectionRefusedError)
    writer.close()
    return False
