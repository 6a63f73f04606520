"""Sends requests to a client's web API. There is no way to skip the check of its certificate."""

import ssl
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import aiohttp
import msgspec
from cryptography import x509
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.serialization import Encoding

from protocols.errors import InvalidInput
from trustnode.bittorrent.watch.client import ClientRefused, ClientReplaced, ClientUnreachable
from trustnode.bittorrent.watch.login import Login
from trustnode.bittorrent.watch.options import WatchOptions
from trustnode.text import text_of

T = TypeVar("T")

TIMEOUT = aiohttp.ClientTimeout(30.0, sock_connect=5.0)  # a client that checks its files is slow
MAX_ANSWER = 256 << 20  # bytes


class WebAnswer(NamedTuple):
    status: int
    headers: Mapping[str, str]
    text: str
    challenge: str  # the kinds of login that it asks for, in lower case


class WebApi:
    """A WebApi uses no proxy and follows no redirect, which could take the password elsewhere."""

    program: str  # as messages name it

    def __init__(self, options: WatchOptions, login: Login) -> None:
        self.name = f"{self.program} at {options.url}"
        self.options = options
        self._login = login
        self._headers: dict[str, str] = {}
        self._traits: tuple[str, ...] = ()
        self._checks = _certificate_checks(options.certificate)
        cookies = aiohttp.CookieJar(unsafe=True)  # so it keeps those of a plain IP address
        self._session = aiohttp.ClientSession(cookie_jar=cookies, timeout=TIMEOUT)

    async def aclose(self) -> None:
        await self._session.close()

    def _check_traits(self, traits: tuple[str, ...]) -> None:
        """Raises ClientReplaced unless these are the traits that the client showed first."""
        self._traits = self._traits or traits
        if traits != self._traits:
            raise ClientReplaced

    async def _send(self, method: str, path: str, **more: Any) -> WebAnswer:
        more |= {"headers": self._headers, "allow_redirects": False}
        body = bytearray()
        try:
            async with await self._request(method, self.options.url + path, more) as response:
                async for chunk in response.content.iter_any():
                    body += chunk
                    if len(body) > MAX_ANSWER:
                        raise ClientUnreachable(f"{self.name} sends an endless answer")
        except TimeoutError:
            raise ClientUnreachable(f"{self.name} does not answer") from None
        except aiohttp.ClientError as error:
            raise ClientUnreachable(f"cannot reach {self.name}: {_cause(error)}") from error
        status, headers = response.status, response.headers
        if 300 <= status < 400:
            raise ClientRefused(f"{self.name} redirects to {headers.get('Location')}; name that")
        if status >= 500:
            raise ClientUnreachable(f"{self.name} answers {status} {response.reason}")
        text = body.decode(errors="replace")  # some clients pass on peers' names as raw bytes
        challenge = ", ".join(headers.getall("WWW-Authenticate", ())).lower()
        return WebAnswer(status, headers, text, challenge)

    async def _request(self, method: str, url: str, more: dict[str, Any]) -> aiohttp.ClientResponse:
        """Sends again if the connection breaks, as one does that qBittorrent finds idle for 7 s.

        aiohttp would not repeat a POST, but ours only set a state, so a second one does no harm.
        """
        with suppress(aiohttp.ServerDisconnectedError, aiohttp.ClientOSError):
            return await self._request_once(method, url, more)
        return await self._request_once(method, url, more)

    async def _request_once(
        self, method: str, url: str, more: dict[str, Any]
    ) -> aiohttp.ClientResponse:
        """Sends nothing until the server's certificate has passed one of the checks."""
        cause = ""
        for _ in self._checks:
            try:
                return await self._session.request(method, url, ssl=self._checks[0], **more)
            except aiohttp.ClientConnectorCertificateError as error:
                cause = getattr(error.certificate_error, "verify_message", "").rstrip(".")
            except aiohttp.ServerFingerprintMismatch:
                pass
            self._checks.reverse()  # so the one that passes stays first
        if file := self.options.certificate:
            self._checks = _certificate_checks(file)  # for the next try
            raise ClientRefused(
                f"{self.name} has a certificate that {file} does not vouch for ({cause}). If you "
                "have renewed it, save the new one there"
            )
        raise ClientRefused(
            f"{self.name} has a certificate that is not trusted ({cause}). If it is your own, "
            "give it in PEM form: on the page, with --certificate, or in the settings"
        )

    def _decode(self, text: str | msgspec.Raw, kind: type[T]) -> T:
        try:
            return msgspec.json.decode(text, type=kind)
        except (msgspec.DecodeError, RecursionError) as error:
            message = f"{self.name} gives an answer that we cannot read: {error}"
            raise ClientUnreachable(message) from None


def _certificate_checks(file: Path | None) -> list[ssl.SSLContext | aiohttp.Fingerprint | bool]:
    """Returns the checks of which the server must pass one. True is the system's own check.

    With the user's `file`, the server must show that very certificate, whatever names it has. Or it
    must show one that the file's certificates have signed for its host.
    """
    if file is None:
        return [True]
    try:
        certificates = x509.load_pem_x509_certificates(text_of(file.read_bytes()).encode())
    except OSError as error:
        raise ClientRefused(f"cannot read the certificate {file}: {error.strerror}") from None
    except (InvalidInput, ValueError):
        raise ClientRefused(f"{file} must be a PEM file, with a BEGIN CERTIFICATE line") from None
    signers = b"".join(one.public_bytes(Encoding.DER) for one in certificates)
    pinned = aiohttp.Fingerprint(certificates[0].fingerprint(SHA256()))
    return [pinned, ssl.create_default_context(cadata=signers)]


def _cause(error: aiohttp.ClientError) -> str:
    if isinstance(error, aiohttp.ClientConnectorDNSError):
        return "its name is not known"
    if isinstance(getattr(error, "os_error", None), ConnectionRefusedError):
        return "nothing listens there; is the client running, with its web interface on?"
    return str(error) or type(error).__name__
