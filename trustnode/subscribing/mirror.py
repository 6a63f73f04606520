"""The subscribed lists of a node in another process, read from its data directory."""

from pathlib import Path

from trustnode.blocking.subscribed import Subscribed
from trustnode.subscribing.folder import Folder
from trustnode.subscribing.sparing import spare_local
from trustnode.subscribing.subscriptions import Subscription


class Mirror:
    def __init__(self, directory: Path, network: str) -> None:
        self._folder = Folder(directory)
        self._network = network
        self._fetched: dict[str, float | None] = {}
        self._subscribed = Subscribed()

    def of(self, subscriptions: list[Subscription]) -> Subscribed:
        """For a thread. It reads the disk only if these are not the copies that it has."""
        fetched = {one["source"]: one["fetched_at"] for one in subscriptions if one["entries"]}
        if fetched != self._fetched:
            lists = {
                source: spare_local(copy.ranges, self._network)[0]
                for source in fetched
                if (copy := self._folder.copy(source))
            }
            self._subscribed = Subscribed(lists)
            self._fetched = fetched
        return self._subscribed
