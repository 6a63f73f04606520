"""What the node has been doing, for its page and its metrics."""

from attrs import define

from overlay.host import Host
from overlay.store.notes import Notes


@define
class Activity:
    _notes: Notes
    _host: Host
