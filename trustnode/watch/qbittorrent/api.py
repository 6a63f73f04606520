"""Calling qBittorrent, and logging in whenever it asks for that."""

import re
from typing import TypeVar

from trustnode.watch.client import Refused, Unreachable
from trustnode.watch.login import Credentials, Login
from trustnode.watch.web import Answer, Web

T = TypeVar("T")

_API_KEY = re.compile(r"qbt_[0-9A-Za-z]{28}")  # from 5.2, it stands in for a login


class Gone(Refused):
    """There is no such torrent, or no such API."""


class Api:
    def __init__(self, web: Web, login: Login) -> None:
        self.name = web.name
        self._web = web
        self._login = login

    async def read(self, path: str, kind: type[T], **query: str) -> T:
        return self._web.decode((await self.call(path, "GET", query)).text, kind)

    async def call(
        self, path: str, method: str = "GET", fields: dict[str, str] | None = None
    ) -> Answer:
        async def send() -> Answer:
            how = {"params" if method == "GET" else "data": fields}
            return await self._web.send(method, f"/api/v2/{path}", **how)

        answer = await send()
        if answer.status == 403:  # no session, or it has expired
            credentials = await self._log_in()
            answer = await send()
            if answer.status in (401, 403):
                message = f"{self.name} does not accept the API key, or keeps no session for us"
                raise self._login.refused(credentials, message)
            self._login.forget()
        if answer.status == 401:
            raise Refused(
                f"{self.name} turns this URL away before any login. Its port must be the one on "
                "which qBittorrent itself listens, even through Docker, and its host one of "
                "those under Web UI > Server domains"
            )
        if answer.status == 404:
            raise Gone(f"{self.name} is some other program: it has no /api/v2/{path}")
        if answer.status >= 400:
            raise Unreachable(f"{self.name} answers {answer.status} to {path}")
        return answer

    async def _log_in(self) -> Credentials:
        credentials = self._login.credentials(self.name)
        self._web.headers.pop("Authorization", None)
        if _API_KEY.fullmatch(credentials.password):
            self._web.headers["Authorization"] = f"Bearer {credentials.password}"
            return credentials
        user = credentials.user or "admin"
        fields = {"username": user, "password": credentials.password}
        answer = await self._web.send("POST", "/api/v2/auth/login", data=fields)
        if answer.status == 403:
            raise Refused(
                f"{self.name} has locked this address out after failed logins; that ends in an "
                "hour, or when it restarts"
            )
        if answer.status == 401 or answer.text.strip() == "Fails.":
            message = f"{self.name} refuses the user name {user!r} or its password"
            raise self._login.refused(credentials, message)
        return credentials
