"""Calling qBittorrent, and logging in whenever it or a proxy before it asks for that."""

import re
from functools import partial
from typing import TypeVar

from protocols.errors import shown
from trustnode.watch.client import LoginRefused, Refused, Unreachable
from trustnode.watch.login import Login
from trustnode.watch.web import Answer, Web

T = TypeVar("T")

_API_KEY = re.compile(r"qbt_[0-9A-Za-z]{28}")  # from 5.2, it stands in for a login
_LOGIN = "auth/login"
_RIGHT_URL = (
    "The URL's port must be the one on which qBittorrent itself listens, even through Docker, and "
    "its host one of those under Web UI > Server domains"
)


class Gone(Refused):
    """There is no such torrent, or no such API."""


class Api:
    def __init__(self, web: Web, login: Login) -> None:
        self.name = web.name
        self._web = web
        self._login = login
        self._proxy = f"the proxy before {web.name}"
        self._is_behind_proxy = False

    async def read(self, path: str, kind: type[T], **query: str) -> T:
        return self._web.decode((await self.call(path, "GET", query)).text, kind)

    async def call(
        self, path: str, method: str = "GET", fields: dict[str, str] | None = None
    ) -> Answer:
        send = partial(self._send, method, path, fields)
        before = self._web.headers.copy()
        answer = await send()
        if needs_login := answer.status == 403:  # no session, or it has expired
            await self._log_in()
            answer = await send()
            if answer.status in (401, 403):
                message = f"{self.name} does not accept the API key, or keeps no session for us"
                raise self._login.refused(message)
        if answer.status == 401:
            raise Refused(f"{self.name} turns this URL away before any login. {_RIGHT_URL}")
        if needs_login or self._web.headers != before:
            self._login.forget()
        if answer.status == 404:
            raise Gone(f"{self.name} is some other program: it has no /api/v2/{path}")
        if answer.status >= 400:
            raise Unreachable(f"{self.name} answers {answer.status} to {path}")
        return answer

    async def _send(self, method: str, path: str, fields: dict[str, str] | None) -> Answer:
        """Gives a proxy its login, and raises LoginRefused if that is refused."""
        how = {"params" if method == "GET" else "data": fields}
        send = partial(self._web.send, method, f"/api/v2/{path}", **how)
        answer = await send()
        had_login = self._web.headers.get("Authorization", "").startswith("Basic ")
        if answer.status != 401 or not (had_login or answer.challenge):
            return answer
        if not had_login:
            if "basic" not in answer.challenge:
                kind = shown(answer.challenge.partition(" ")[0])
                raise Refused(f"{self._proxy} asks for a login of the kind {kind}, not Basic")
            self._is_behind_proxy = True
            credentials = self._login.credentials(self._proxy, proxy=True)
            self._web.headers["Authorization"] = credentials.basic
            answer = await send()
        if answer.status != 401 or (path == _LOGIN and not answer.challenge):
            return answer
        del self._web.headers["Authorization"]
        if answer.challenge:
            message = f"{self._proxy} refuses its Basic login{self._two_logins()}"
        else:  # qBittorrent 5.3 takes any Basic login for its own
            message = (
                f"{self.name} turns away what its proxy passes on. If their logins differ, have "
                f"the proxy drop the Authorization header. {_RIGHT_URL}"
            )
        raise self._login.refused(message, proxy=True)

    async def _log_in(self) -> None:
        credentials = self._login.credentials(self.name)
        if _API_KEY.fullmatch(key := credentials.password.strip()):
            if self._is_behind_proxy:
                raise LoginRefused(
                    f"{self._proxy} needs the header that an API key would go in; give "
                    "qBittorrent's password instead"
                )
            self._web.headers["Authorization"] = f"Bearer {key}"
            return
        if not self._is_behind_proxy:
            self._web.headers.pop("Authorization", None)
        user = credentials.user or "admin"
        fields = {"username": user, "password": credentials.password}
        answer = await self._send("POST", _LOGIN, fields)
        if answer.status == 403:
            raise Refused(
                f"{self.name} has locked this address out after failed logins; that ends in an "
                "hour, or when it restarts"
            )
        if answer.status == 401 or answer.text.strip() == "Fails.":
            message = f"{self.name} refuses the user name {user!r} or its password"
            raise self._login.refused(message + self._two_logins())

    def _two_logins(self) -> str:
        if not self._is_behind_proxy or self._login.proxy_has_its_own:
            return ""
        return " (if the proxy has a login of its own, give that with --proxy-login)"
