"""What the node has been doing, for its page and its metrics."""

from overlay.host import Host
from overlay.store.notes import Notes
from trustnode.node.overview.blocks import BlockTable
from trustnode.node.overview.tally import Tally
from trustnode.node.refusals import Refusals
from trustnode.node.watched import Sighting, Watched, client_in


class Activity:
    def __init__(self, notes: Notes, host: Host) -> None:
        self.watched = Watched(host.time)
        self.refusals = Refusals(notes, host.time)
        self.blocks = BlockTable()
        self.tally = Tally()
        self._host = host

    def on_sighting(self, sighting: Sighting) -> None:
        client = client_in(sighting, self._host.time())
        self.refusals.add(sighting.get("refused", []), client["dry_run"])
        self.watched.put(client)
