"""Reads the subscribed lists of a node in another process from its data directory."""

from pathlib import Path

from trustnode.blocklists.block_list import Subscribed
from trustnode.blocklists.subscriptions.folder import Folder, in_force
from trustnode.blocklists.subscriptions.subscriptions import Subscription


class Mirror:
    def __init__(self, directory: Path, network: str) -> None:
        self._folder = Folder(directory)
        self._network = network
        self._fetched: dict[str, float | None] = {}
        self._ranges: Subscribed = ()

    def ranges(self, subscriptions: list[Subscription]) -> Subscribed:
        """Returns their ranges, which it reads only if they have changed. Call it on a thread."""
        fetched = {one["source"]: one["fetched_at"] for one in subscriptions if one["entries"]}
        if fetched != self._fetched:
            copies = ((source, self._folder.copy(source)) for source in fetched)
            self._ranges = tuple(in_force(copy, s, self._network)[0] for s, copy in copies if copy)
            self._fetched = fetched
        return self._ranges
