"""Holds what all the parts of a peer have in common."""

from overlay.config import Config
from overlay.host import Host
from overlay.stats import Stats
from overlay.tasks import Tasks
from protocols.identity import Identity
from protocols.records.statement import Verifier


class Environment:
    """An Environment holds no part of the peer, so each part is still given those that it uses."""

    def __init__(self, host: Host, identity: Identity, config: Config) -> None:
        self.host = host
        self.identity = identity
        self.config = config
        self.network = config.network
        self.verifier = Verifier(config.network, config.identity_work, host.verified)
        self.stats = Stats()
        self.tasks = Tasks()
