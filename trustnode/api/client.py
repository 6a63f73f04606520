"""Talking to the node that runs on a data directory."""

import json
import re
from contextlib import closing
from http.client import HTTPConnection, HTTPException, HTTPMessage, HTTPResponse
from pathlib import Path
from typing import Any
from urllib.parse import quote

from overlay.addresses import parse_address
from protocols.errors import InvalidInput, NetworkError, TrustnodeError, shown
from trustnode.api import ADDRESS_FILE, TOKEN_FILE, read_word
from trustnode.api.starting import is_in_use, is_starting


class Client:
    def __init__(self, directory: Path, timeout: float = 180.0) -> None:
        self.directory = directory
        self._timeout = timeout
        self.headers = HTTPMessage()  # of the latest response
        try:
            self.address = read_word(directory / ADDRESS_FILE)
            self.token = read_word(directory / TOKEN_FILE)
        except (FileNotFoundError, NotADirectoryError):
            raise self._not_running() from None

    def call(self, method: str, path: str, body: object = None) -> Any:
        content = self.fetch(method, path, body)
        try:
            return json.loads(content)
        except ValueError:
            raise self._not_running() from None

    def fetch(self, method: str, path: str, body: object = None) -> bytes:
        return self._request(method, path, body, {})[1]

    def get_changed(self, path: str, tag: str | None) -> tuple[bytes | None, str | None]:
        """The content and its ETag. The content is None if it still has the ETag `tag`."""
        response, content = self._request("GET", path, None, {"If-None-Match": tag} if tag else {})
        return None if response.status == 304 else content, response.headers.get("ETag")

    def link(self, url: str | None = None) -> str:
        """The token is in the fragment, which a browser sends to no server and in no referrer."""
        if url is not None and not re.fullmatch(r"https?://[\w.:\[\]-]+/?", url):
            raise InvalidInput(f"--url must look like http://127.0.0.1:7469, not {shown(url)}")
        self.fetch("GET", "/v1/status")
        base = (url or f"http://{self.address}").rstrip("/")
        return f"{base}/#token={quote(self.token, safe='')}"

    def _request(
        self, method: str, path: str, body: object, headers: dict[str, str]
    ) -> tuple[HTTPResponse, bytes]:
        """No proxy is ever used: the token must not leave this machine."""
        host, port = parse_address(self.address, f"the address in {ADDRESS_FILE}")
        headers |= {"Authorization": f"Bearer {self.token}", "Content-Type": "application/json"}
        try:
            with closing(HTTPConnection(host, port, timeout=self._timeout)) as connection:
                connection.request(
                    method, path, None if body is None else json.dumps(body), headers
                )
                response = connection.getresponse()
                content = response.read()
        except TimeoutError:
            raise NetworkError(f"the node at {self.address} does not answer") from None
        except (OSError, HTTPException):
            raise self._not_running() from None
        self.headers = response.headers
        if response.status < 300 or response.status == 304:
            return response, content
        if response.status == 401:  # another node has taken the port
            raise self._not_running()
        try:
            message = json.loads(content)["error"]
        except (ValueError, KeyError, TypeError):
            message = f"the node answered {response.status} {response.reason}; see its log"
        if response.status in (404, 405):
            raise TrustnodeError(
                f"the node on {self.directory} knows no {method} {path.partition('?')[0]}: "
                "if trustnode has been upgraded, restart the node"
            )
        raise (InvalidInput if response.status == 400 else TrustnodeError)(message)

    def _not_running(self) -> NetworkError:
        if is_starting(self.directory):
            return NetworkError(
                f"the node on {self.directory} is still starting: it makes its key, checks its "
                "store and joins the network first; try again shortly"
            )
        if is_in_use(self.directory):
            return NetworkError(
                f"the node on {self.directory} has no API open: it is starting or stopping, or "
                "it is embedded in another program"
            )
        return NetworkError(
            f"no node is running on {self.directory}; start one with `trustnode run`, "
            "or name its directory with --data-dir"
        )
