"""Checks and holds a node's settings."""

from collections.abc import Iterable

from overlay.addresses import Address, parse_address
from overlay.limits import DEFAULT_QUOTA_MB
from protocols.errors import InvalidInput, shown
from protocols.limits import DEFAULT_IDENTITY_WORK, MAX_IDENTITY_WORK
from protocols.records.ratings import number
from protocols.wire.invitation import Invitation

ANY_PORT = "0.0.0.0:0"
DEFAULT_NETWORK = "main"

_MAX_NETWORK_BYTES = 64


class Config:
    """A Config takes the values that a user gives to `Node`. A bad one raises `InvalidInput`."""

    def __init__(
        self,
        listen: str = ANY_PORT,
        bootstrap: Iterable[str] | str | None = (),
        network: str = DEFAULT_NETWORK,
        network_key: str | None = None,
        identity_work: int = DEFAULT_IDENTITY_WORK,
        client: bool = False,
        advertise: str | None = None,
        quota_mb: float = DEFAULT_QUOTA_MB,
        solve_fctrust: bool = False,
        port_mapping: bool = True,
        dht_routers: Iterable[str] | str | None = (),
        invitation: Invitation | None = None,
    ) -> None:
        if not (isinstance(network, str) and network.isprintable() and network.strip()):
            raise InvalidInput(f"the network's name must be printable text, not {shown(network)}")
        if len(network.encode()) > _MAX_NETWORK_BYTES:
            raise InvalidInput(f"the network's name is over {_MAX_NETWORK_BYTES} bytes")
        if network_key is not None and not (isinstance(network_key, str) and network_key):
            raise InvalidInput("the network key must be text, and not empty")
        if not number("identity_work", identity_work, 0, MAX_IDENTITY_WORK).is_integer():
            raise InvalidInput(f"identity_work must be a whole number of bits, not {identity_work}")
        self.listen = parse_address(listen, "the address to listen on")
        self.bootstrap = _remotes(bootstrap, "bootstrap", "a bootstrap address")
        self.network = network
        self.network_key = network_key
        self.identity_work = int(identity_work)
        self.client = bool(client)
        self.advertise = None if advertise is None else _remote(advertise, "the advertised address")
        self.quota = int(number("quota_mb", quota_mb, 0, 1e9) * 2**20)  # bytes
        self.solve_fctrust = solve_fctrust
        self.invitation = invitation  # with which the node has joined
        self.port_mapping = bool(port_mapping)
        self.dht_routers = _remotes(dht_routers, "dht_routers", "a DHT router's address")

    @property
    def is_open(self) -> bool:
        return self.network_key is None and (self.invitation is None or self.invitation.is_open)


def _remotes(given: Iterable[str] | str | None, setting: str, what: str) -> tuple[Address, ...]:
    if not isinstance(given, Iterable | None):
        raise InvalidInput(f"{setting} must be a list of HOST:PORT, not {shown(given)}")
    texts = [given] if isinstance(given, str) else given or ()
    return tuple(_remote(text, what) for text in texts)


def _remote(text: str, what: str) -> Address:
    address = parse_address(text, what)
    if not address[1]:
        raise InvalidInput(f"{what} needs a real port, not 0")
    return address
