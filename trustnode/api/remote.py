"""Some of Node's methods, for the node that runs on a data directory in another process."""

import asyncio
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from trustnode.api.client import Client
from trustnode.blocking.ruling import Ruling, ruling_from


class Remote:
    """Each call finds the node anew, so it may restart meanwhile, with another address."""

    def __init__(self, data_dir: Path) -> None:
        self.data_dir = data_dir

    def client(self) -> Client:
        return Client(self.data_dir)

    async def call(self, method: str, path: str, body: object = None) -> Any:
        return await asyncio.to_thread(lambda: self.client().call(method, path, body))

    async def report(self, subject: str, score: float, **details: object) -> object:
        rating = {"subject": subject, "score": score, **details}
        return await self.call("POST", "/v1/report", rating)

    async def blocked(self, subject: str, *, context: str | None = None) -> Ruling:
        question = {"subject": subject, "context": context}
        return ruling_from(await self.call("POST", "/v1/blocked", question))

    async def record_honest(self, addresses: Iterable[str]) -> None:
        await self.call("POST", "/v1/honest", {"addresses": list(addresses)})
