"""Calls Transmission's RPC, in the form of request that all its versions take."""

from typing import Any, TypeVar

from msgspec import Raw, Struct

from trustnode.bittorrent.watch.client import ClientRefused, ClientUnreachable
from trustnode.bittorrent.watch.web import WebApi

T = TypeVar("T")

_SESSION = "X-Transmission-Session-Id"
_TURNED_AWAY = {
    403: "does not let this address in: add it to rpc-whitelist. Or it has seen too many failed "
    "logins, and needs a restart",
    421: "does not answer to this host name: add it to rpc-host-whitelist, or use its IP address",
}


class CallFailed(ClientUnreachable):
    """Transmission has understood a call, and could not do it."""


class RpcSettings(Struct, rename="kebab"):
    version: str
    blocklist_enabled: bool
    blocklist_url: str
    blocklist_size: int
    config_dir: str = ""
    peer_port: int = 0

    @property
    def traits(self) -> tuple[str, ...]:
        return str(self.peer_port), self.config_dir

    @property
    def has_rules_in_force(self) -> bool:
        return self.blocklist_enabled and self.blocklist_size > 0


class _RpcReply(Struct):
    result: str
    arguments: Raw = Raw(b"{}")


class TransmissionRpc(WebApi):
    program = "Transmission"

    @property
    def session_id(self) -> str:
        """Returns an ID that changes when Transmission restarts, and once an hour."""
        return self._headers.get(_SESSION, "")

    async def settings(self) -> RpcSettings:
        fields = RpcSettings.__struct_encode_fields__
        settings = await self.get("session-get", RpcSettings, fields)
        self._check_traits(settings.traits)
        return settings

    async def get(self, method: str, kind: type[T], fields: tuple[str, ...]) -> T:
        return self._decode(await self.call(method, {"fields": fields}), kind)

    async def call(self, method: str, arguments: dict[str, Any]) -> Raw:
        body = {"method": method, "arguments": arguments}
        credentials = None
        must_log_in = self._login.is_given and "Authorization" not in self._headers
        for _ in range(4):  # it may ask for a login, and then for its session's ID
            if must_log_in:  # a request without the login counts as a failed one
                self._headers.pop("Authorization", None)
                credentials = self._login.credentials(self.name)
                self._headers["Authorization"] = credentials.basic_header()
            answer = await self._send("POST", "/rpc", json=body)
            must_log_in = answer.status == 401
            if must_log_in and credentials:
                del self._headers["Authorization"]
                user = credentials.user or ""
                message = f"{self.name} refuses the user name {user!r} or its password"
                raise self._login.refused(message)
            if answer.status == 409 and _SESSION in answer.headers:
                self._headers[_SESSION] = answer.headers[_SESSION]
            elif not must_log_in:
                break
        if answer.status != 200:
            other = f"is some other program: it answers {answer.status} at /rpc"
            raise ClientRefused(f"{self.name} {_TURNED_AWAY.get(answer.status, other)}")
        if credentials:
            self._login.forget_refusals()
        reply = self._decode(answer.text, _RpcReply)
        if reply.result != "success":
            raise CallFailed(f"{self.name} could not do {method}: {reply.result}")
        return reply.arguments

    async def has_file(self, path: str) -> bool:
        """Asks for the file's free space. Transmission's complaint shows whether it is there."""

        async def complaint(path: str) -> str | None:
            try:
                await self.call("free-space", {"path": path})
            except CallFailed as error:
                return str(error).replace(path, "")
            return None

        return await complaint(path) != await complaint(f"{path}.no-such-file")
