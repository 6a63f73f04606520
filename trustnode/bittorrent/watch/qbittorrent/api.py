"""Calls qBittorrent's `/api/v2`, and logs in whenever it or a proxy before it asks for that."""

import re
from functools import partial
from string import ascii_letters, digits
from typing import TypeVar

from aiohttp import BytesPayload
from msgspec import Struct
from msgspec.json import encode

from protocols.errors import shown
from trustnode.bittorrent.watch.client import ClientRefused, ClientUnreachable, LoginRefused
from trustnode.bittorrent.watch.login import Login
from trustnode.bittorrent.watch.options import WatchOptions
from trustnode.bittorrent.watch.web import WebAnswer, WebApi

T = TypeVar("T")

_API_KEY = re.compile(r"qbt_[0-9A-Za-z]{28}")  # from 5.2, it stands in for a login
_LOGIN = "auth/login"
_PLAIN = f"{ascii_letters}{digits}-._%".encode()  # in a form, once its own % are escaped
_RIGHT_URL = (
    "The URL's port must be the one on which qBittorrent itself listens, even through Docker, and "
    "its host one of those under Web UI > Server domains"
)


class NoSuchPath(ClientRefused):
    """There is no such torrent, or no such API."""


class Preferences(Struct):
    banned_IPs: str
    enable_multi_connections_from_same_ip: bool = False
    listen_port: int = 0
    save_path: str = ""

    @property
    def traits(self) -> tuple[str, ...]:
        return str(self.listen_port), self.save_path


class QbittorrentApi(WebApi):
    program = "qBittorrent"
    _is_behind_proxy = False

    def __init__(self, options: WatchOptions, login: Login) -> None:
        super().__init__(options, login)
        if options.url.startswith("http:"):  # it is near, and is slow to compress many bans
            self._headers["Accept-Encoding"] = "identity"

    async def version(self) -> tuple[str, tuple[int, ...]]:
        """Returns the version as text and as numbers."""
        version = (await self.call("GET", "app/version")).strip()
        if not (found := re.fullmatch(r"v(\d{1,4})\.(\d{1,4})\.(\d{1,4})[\w.+~-]{0,40}", version)):
            raise ClientRefused(f"{self.name} is some other program: it names no version")
        return version.removeprefix("v"), tuple(map(int, found.groups()))

    async def preferences(self) -> Preferences:
        preferences = await self.get("app/preferences", Preferences)
        self._check_traits(preferences.traits)
        return preferences

    async def set_bans(self, lines: str) -> None:
        await self.call("POST", "app/setPreferences", json=encode({"banned_IPs": lines}).decode())

    async def get(self, path: str, kind: type[T], **query: str) -> T:
        return self._decode(await self.call("GET", path, **query), kind)

    async def call(self, method: str, path: str, **fields: str) -> str:
        before = self._headers.copy()
        answer = await self._send_via_proxy(method, path, fields)
        if needs_login := answer.status == 403:  # there is no session, or it has expired
            await self._log_in()
            answer = await self._send_via_proxy(method, path, fields)
            if answer.status in (401, 403):
                message = f"{self.name} does not accept the API key, or keeps no session for us"
                raise self._login.refused(message)
        if answer.status == 401:
            raise ClientRefused(f"{self.name} turns this URL away before any login. {_RIGHT_URL}")
        if needs_login or self._headers != before:
            self._login.forget_refusals()
        if answer.status == 404:
            raise NoSuchPath(f"{self.name} is some other program: it has no /api/v2/{path}")
        if answer.status >= 400:
            raise ClientUnreachable(f"{self.name} answers {answer.status} to {path}")
        return answer.text

    async def _send_via_proxy(self, method: str, path: str, fields: dict[str, str]) -> WebAnswer:
        """Gives a proxy its login if one asks, and raises LoginRefused if that is refused."""
        how = {"params": fields} if method == "GET" else {"data": _form(fields)}
        send = partial(self._send, method, f"/api/v2/{path}", **how)
        proxy = f"the proxy before {self.name}"
        answer = await send()
        if not self._headers.get("Authorization", "").startswith("Basic "):
            if answer.status != 401 or not answer.challenge:
                return answer
            if "basic" not in answer.challenge:
                kind = shown(answer.challenge.partition(" ")[0])
                raise ClientRefused(f"{proxy} asks for a login of the kind {kind}, not Basic")
            self._is_behind_proxy = True
            credentials = self._login.credentials(proxy, proxy=True)
            self._headers["Authorization"] = credentials.basic_header()
            answer = await send()
        if answer.status != 401 or (path == _LOGIN and not answer.challenge):
            return answer
        del self._headers["Authorization"]
        if answer.challenge:
            message = f"{proxy} refuses its Basic login{self._proxy_hint()}"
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
                    f"the proxy before {self.name} needs the header that an API key would go in; "
                    "give qBittorrent's password instead"
                )
            self._headers["Authorization"] = f"Bearer {key}"
            return
        if not self._is_behind_proxy:
            self._headers.pop("Authorization", None)
        user = credentials.user or "admin"
        fields = {"username": user, "password": credentials.password}
        answer = await self._send_via_proxy("POST", _LOGIN, fields)
        if answer.status == 403:
            raise ClientRefused(
                f"{self.name} has locked this address out after failed logins; that ends in an "
                "hour, or when it restarts"
            )
        if answer.status == 401 or answer.text.strip() == "Fails.":
            message = f"{self.name} refuses the user name {user!r} or its password"
            raise self._login.refused(message + self._proxy_hint())

    def _proxy_hint(self) -> str:
        if not self._is_behind_proxy or self.options.proxy_login:
            return ""
        return " (if the proxy has a login of its own, give that with --proxy-login)"


def _form(fields: dict[str, str]) -> BytesPayload:
    """Encodes a form. For a long list of bans, `urlencode` would take several times as long."""
    pairs = []
    for name, text in fields.items():
        value = text.encode().replace(b"%", b"%25")
        for byte in set(value.translate(None, _PLAIN)):
            value = value.replace(bytes([byte]), b"%%%02X" % byte)
        pairs.append(b"%s=%s" % (name.encode(), value))
    return BytesPayload(b"&".join(pairs), content_type="application/x-www-form-urlencoded")
