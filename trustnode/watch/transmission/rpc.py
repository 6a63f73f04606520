"""Calling Transmission, in the form of request that all its versions take."""

from typing import Any, TypeVar

from msgspec import Raw, Struct

from trustnode.watch.client import Refused, Unreachable
from trustnode.watch.login import Credentials, Login
from trustnode.watch.web import Web

T = TypeVar("T")

_SESSION = "X-Transmission-Session-Id"
_TURNED_AWAY = {
    403: "does not let this address in: add it to rpc-whitelist. Or it has seen too many failed "
    "logins, and needs a restart",
    421: "does not answer to this host name: add it to rpc-host-whitelist, or use its IP address",
}


class Failed(Unreachable):
    """Transmission has understood a call, and could not do it."""


class Session(Struct, rename="kebab"):
    version: str
    blocklist_enabled: bool
    blocklist_url: str
    blocklist_size: int
    config_dir: str = ""
    peer_port: int = 0

    @property
    def traits(self) -> tuple[str, ...]:
        return str(self.peer_port), self.config_dir


class _Reply(Struct):
    result: str
    arguments: Raw = Raw(b"{}")


class Rpc:
    def __init__(self, web: Web, login: Login) -> None:
        self.name = web.name
        self._web = web
        self._login = login

    @property
    def session_id(self) -> str:
        """It changes when Transmission restarts, and once an hour."""
        return self._web.headers.get(_SESSION, "")

    async def session(self) -> Session:
        fields = Session.__struct_encode_fields__
        return await self.call("session-get", Session, {"fields": fields})

    async def has_file(self, path: str) -> bool:
        """On Transmission's machine. Asked for a file's free space, it says if there is none."""

        async def complaint(path: str) -> str | None:
            try:
                await self.do("free-space", {"path": path})
            except Failed as error:
                return str(error).replace(path, "")
            return None

        return await complaint(path) != await complaint(f"{path}.no-such-file")

    async def do(self, method: str, arguments: dict[str, Any]) -> None:
        await self.call(method, dict[str, Any], arguments)

    async def call(self, method: str, kind: type[T], arguments: dict[str, Any]) -> T:
        body = {"method": method, "arguments": arguments}
        credentials = None
        if self._login.is_given and "Authorization" not in self._web.headers:
            credentials = self._sign_in()  # a request without them counts as a failed login
        for _ in range(4):  # it may ask for a login, and then for its session's ID
            answer = await self._web.send("POST", "/rpc", json=body)
            if answer.status == 409 and _SESSION in answer.headers:
                self._web.headers[_SESSION] = answer.headers[_SESSION]
            elif answer.status != 401:
                break
            elif credentials:
                del self._web.headers["Authorization"]
                user = credentials.user or ""
                message = f"{self.name} refuses the user name {user!r} or its password"
                raise self._login.refused(message)
            else:
                credentials = self._sign_in()
        if answer.status != 200:
            cause = _TURNED_AWAY.get(answer.status)
            cause = cause or f"is some other program: it answers {answer.status} at /rpc"
            raise Refused(f"{self.name} {cause}")
        if credentials:
            self._login.forget()
        reply = self._web.decode(answer.text, _Reply)
        if reply.result != "success":
            raise Failed(f"{self.name} could not do {method}: {reply.result}")
        return self._web.decode(reply.arguments, kind)

    def _sign_in(self) -> Credentials:
        self._web.headers.pop("Authorization", None)
        credentials = self._login.credentials(self.name)
        self._web.headers["Authorization"] = credentials.basic
        return credentials
