"""trustnode is a decentralised reputation system. Programs may rely on what is named here."""

from importlib import import_module
from importlib.metadata import version
from typing import TYPE_CHECKING

from trustnode import name_clash  # noqa: F401  (first, or a clash shows as a baffling error)

# isort: split
from protocols.errors import InvalidInput, NetworkError, StoreError, TrustnodeError
from protocols.models.base import Model, Verdict, View, parameter
from trustnode.answers import Receipt, Trust
from trustnode.ledger import Ledger

if TYPE_CHECKING:
    from trustnode.node.node import Node
    from trustnode.node.sync import SyncNode

    __version__: str
else:

    def __getattr__(name: str) -> object:
        """Nodes are loaded at first use: a Ledger, and most commands, need no network stack."""
        if name == "__version__":
            return version("trustnode")
        modules = {"Node": "trustnode.node.node", "SyncNode": "trustnode.node.sync"}
        if name not in modules:
            raise AttributeError(f"module 'trustnode' has no attribute {name!r}")
        return getattr(import_module(modules[name]), name)


__all__ = [
    "InvalidInput",
    "Ledger",
    "Model",
    "NetworkError",
    "Node",
    "Receipt",
    "StoreError",
    "SyncNode",
    "Trust",
    "TrustnodeError",
    "Verdict",
    "View",
    "__version__",
    "parameter",
]
