"""Reads the inventory: the hosts, how to reach them, and the settings of their nodes."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from ipaddress import ip_address
from pathlib import Path
from typing import Any, get_type_hints

from overlay.addresses import show
from overlay.config import Config
from overlay.store.datadir import user_path
from protocols.errors import InvalidInput, shown
from trustnode.daemon.settings import TYPES
from trustnode.toml_file import check_table, read_toml

_SEEDS = 3  # so that a node can join while one or two of them are down
_MEMBERSHIP = ("network", "network_key", "identity_work")
_SHARED = (*_MEMBERSHIP, "model", "log_format", "quota_mb", "solve_fctrust")  # by all the nodes
_PATHS = ("ssh_key", "known_hosts")


@dataclass(frozen=True)
class Machine:
    name: str
    address: str = ""  # where other peers reach it; a client needs none
    port: int = 7468
    client: bool = False
    ssh_host: str = ""
    ssh_port: int = 0
    ssh_user: str = ""
    ssh_key: str = ""
    known_hosts: str = ""
    sudo: bool = True
    wirefilter: str = ""  # the socket, on this machine, that delays a local host's link

    @property
    def endpoint(self) -> str:
        return show((self.address, self.port))


@dataclass(frozen=True)
class Inventory:
    hosts: tuple[Machine, ...]
    settings: Mapping[str, Any]

    @property
    def servers(self) -> list[Machine]:
        return [host for host in self.hosts if not host.client]

    @property
    def membership(self) -> dict[str, Any]:
        """Returns the settings that a node needs to join."""
        return {key: value for key, value in self.settings.items() if key in _MEMBERSHIP}

    def only(self, names: Sequence[str] | None) -> list[Machine]:
        """Returns the hosts of these names, or all if there are none."""
        if unknown := set(names or ()) - {host.name for host in self.hosts}:
            raise InvalidInput(f"the inventory has no host {shown(min(unknown))}")
        return [host for host in self.hosts if not names or host.name in names]

    def node_settings(self, host: Machine) -> dict[str, Any]:
        wildcard = "::" if ":" in self.servers[0].address else "0.0.0.0"
        return {
            **self.settings,
            "listen": show((wildcard, host.port)),
            "bootstrap": [seed.endpoint for seed in self.servers if seed != host][:_SEEDS],
            **({"client": True} if host.client else {"advertise": host.endpoint}),
        }


def read_inventory(path: Path, encoding: str | None = None) -> Inventory:
    table = read_toml(path, "inventory", encoding)
    try:
        return _parse(table, path.parent)
    except InvalidInput as error:
        raise InvalidInput(f"{path}: {error}") from None


def _parse(file: dict[str, Any], directory: Path) -> Inventory:
    check_table(file, dict.fromkeys(["node", "defaults", "hosts"], dict), "the file")
    node_keys = {name: TYPES[name] for name in _SHARED}
    host_keys = {name: kind for name, kind in get_type_hints(Machine).items() if name != "name"}
    settings = check_table({"network": "testbed"} | file.get("node", {}), node_keys, "[node]")
    defaults = check_table(file.get("defaults", {}), host_keys, "[defaults]")
    hosts = tuple(
        _host(name, defaults | check_table(table, host_keys, f"the host {name}"), directory)
        for name, table in file.get("hosts", {}).items()
    )
    inventory = Inventory(hosts, settings)
    Config(**inventory.membership, quota_mb=settings.get("quota_mb", 0))
    addresses = [host.address for host in inventory.servers]
    if not addresses:
        raise InvalidInput("there must be a host in [hosts] that is no client")
    if twice := [address for address in addresses if addresses.count(address) > 1]:
        raise InvalidInput(f"two hosts have the address {twice[0]}")
    if len({":" in address for address in addresses}) > 1:
        raise InvalidInput("the addresses must be all IPv4 or all IPv6, so that all peers can meet")
    return inventory


def _host(name: str, table: dict[str, Any], directory: Path) -> Machine:
    if not re.fullmatch(r"[A-Za-z0-9][\w.-]*", name, re.ASCII):
        raise InvalidInput(f"a host's name is letters, digits, '.', '_' and '-', not {shown(name)}")
    if "address" in table or not table.get("client"):
        try:
            table["address"] = str(ip_address(table.get("address", "").replace("%", "?")))
        except ValueError:
            raise InvalidInput(
                f"the host {name} needs an IP address as its `address`, or `client = true`"
            ) from None
    for key in ("port", "ssh_port"):
        if not 0 < table.get(key, 1) < 65536:
            raise InvalidInput(f"{key} of the host {name} must be from 1 to 65535")
    for key in table.keys() & _PATHS:
        table[key] = str(
            directory.resolve() / user_path(table[key] or ".", f"{key} of the host {name}")
        )
    return Machine(name, **table)
