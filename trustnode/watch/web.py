"""Requests to a client's web API."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import aiohttp
import msgspec

from trustnode.watch.certificate import checks_for
from trustnode.watch.client import Refused, Unreachable

T = TypeVar("T")

PATIENCE = 30.0  # seconds for one answer: a client that checks its files is slow
MAX_ANSWER = 256 << 20


class Answer(NamedTuple):
    status: int
    headers: Mapping[str, str]
    body: bytes

    @property
    def text(self) -> str:
        """Peers choose their names, and some clients pass on bytes that are not UTF-8."""
        return self.body.decode(errors="replace")

    @property
    def challenge(self) -> str:
        """The kinds of login that it asks for, in lower case."""
        asked = (text for name, text in self.headers.items() if name.lower() == "www-authenticate")
        return ", ".join(asked).lower()


def open_session() -> aiohttp.ClientSession:
    """It uses no proxy, and keeps cookies from a plain IP address too."""
    timeout = aiohttp.ClientTimeout(PATIENCE, sock_connect=5.0)
    return aiohttp.ClientSession(cookie_jar=aiohttp.CookieJar(unsafe=True), timeout=timeout)


class Web:
    def __init__(
        self, session: aiohttp.ClientSession, name: str, url: str, certificate: Path | None
    ) -> None:
        self.name = f"{name} at {url}"
        self.headers: dict[str, str] = {}
        self._session = session
        self._url = url
        self._certificate = certificate
        self._checks = checks_for(certificate)  # the one that last passed comes first

    async def send(self, method: str, path: str, **more: Any) -> Answer:
        """It follows no redirect, which could take the password elsewhere."""
        more |= {"headers": self.headers, "allow_redirects": False}
        try:
            async with await self._request(method, self._url + path, more) as response:
                body = bytearray()
                async for chunk in response.content.iter_any():
                    body += chunk
                    if len(body) > MAX_ANSWER:
                        raise Unreachable(f"{self.name} sends an endless answer")
        except TimeoutError:
            raise Unreachable(f"{self.name} does not answer") from None
        except aiohttp.ClientError as error:
            raise Unreachable(f"cannot reach {self.name}: {_cause(error)}") from error
        if 300 <= response.status < 400:
            raise Refused(f"{self.name} redirects to {response.headers.get('Location')}; name that")
        if response.status >= 500:
            raise Unreachable(f"{self.name} answers {response.status} {response.reason}")
        return Answer(response.status, response.headers, bytes(body))

    async def _request(self, method: str, url: str, more: dict[str, Any]) -> aiohttp.ClientResponse:
        """Nothing is sent until the server's certificate has passed one of the checks."""
        cause = ""
        for check in list(self._checks):
            try:
                return await self._session.request(method, url, ssl=check, **more)
            except aiohttp.ClientConnectorCertificateError as error:
                cause = getattr(error.certificate_error, "verify_message", "").rstrip(".")
            except aiohttp.ServerFingerprintMismatch:
                pass
            self._checks.sort(key=lambda other: other is check)
        if self._certificate:
            self._checks = checks_for(self._certificate)  # for the next try
            raise Refused(
                f"{self.name} has a certificate that {self._certificate} does not vouch for "
                f"({cause}). If you have renewed it, save the new one there"
            )
        raise Refused(
            f"{self.name} has a certificate that is not trusted ({cause}). If it is your own, "
            "save it as a PEM file, and name that with --certificate or watch_certificate"
        )

    def decode(self, text: str | msgspec.Raw, kind: type[T]) -> T:
        try:
            return msgspec.json.decode(text, type=kind)
        except (msgspec.DecodeError, RecursionError) as error:
            raise Unreachable(f"{self.name} gives an answer that we cannot read: {error}") from None


def _cause(error: aiohttp.ClientError) -> str:
    if isinstance(error, aiohttp.ClientConnectorDNSError):
        return "its name is not known"
    if isinstance(getattr(error, "os_error", None), ConnectionRefusedError):
        return "nothing listens there; is the client running, with its web interface on?"
    return str(error) or type(error).__name__
