"""What the adapter needs of a node, from a daemon that holds the data directory."""

import asyncio
from collections.abc import Sequence
from urllib.parse import urlencode

from trustnode.answers import Trust
from trustnode.api.client import Client
from trustnode.api.remote import Remote
from trustnode.bittorrent.pacing import in_turns, paced
from trustnode.blocking.lists import Entry
from trustnode.blocking.ruling import Ruling, ruling_from
from trustnode.blocking.whole_list import WholeList
from trustnode.node.status import Status
from trustnode.subscribing.mirror import Mirror


class RemoteNode(Remote):
    """Raises NetworkError if no node runs there. Its lists are as of the latest block list."""

    def __init__(self, client: Client) -> None:
        super().__init__(client.directory)
        self._status: Status = client.call("GET", "/v1/status")
        self._mirror = Mirror(client.directory, self._status["network"])
        self.lists: list[Entry] = []
        self._read_lists()

    def status(self) -> Status:
        return self._status

    async def trust(self, subject: str, *, context: str) -> Trust:
        return Trust(
            **await self.call("POST", "/v1/trust", {"subject": subject, "context": context})
        )

    async def blocklist(self, *, context: str | None) -> Sequence[Ruling]:
        await asyncio.to_thread(self._read_lists)
        wanted = {"format": "json", "without_subscriptions": "true"}
        query = urlencode(wanted | ({"context": context} if context else {}))
        rulings = await self.call("GET", f"/v1/blocklist?{query}")
        own = [ruling_from(ruling) async for ruling in in_turns(rulings)]
        return await asyncio.to_thread(self._with_subscribed, own)

    def _with_subscribed(self, own: list[Ruling]) -> Sequence[Ruling]:
        subscribed = self._mirror.of(self.client().call("GET", "/v1/subscriptions"))
        return WholeList(own, self.lists, subscribed).as_list_if_short()

    def _read_lists(self) -> None:
        """Unchanged lists stay the same objects, which are quick to compare."""
        entries = [Entry(**entry) for entry in paced(self.client().call("GET", "/v1/lists"))]
        if entries != self.lists:
            self.lists = entries
