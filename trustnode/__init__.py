"""Decentralised reputation. Everything that programs may rely on is named here."""

from typing import TYPE_CHECKING

from protocols.errors import InvalidInput, NetworkError, StoreError, TrustnodeError
from protocols.models.base import Model, Verdict, View, parameter
from trustnode.answers import Receipt, Trust
from trustnode.ledger import Ledger

if TYPE_CHECKING:
    from trustnode.node.node import Node
else:

    def __getattr__(name: str) -> object:
        """Node is loaded at first use: a Ledger, and most commands, need no network stack."""
        if name != "Node":
            raise AttributeError(f"module 'trustnode' has no attribute {name!r}")
        from trustnode.node.node import Node

        return Node


__all__ = [
    "InvalidInput",
    "Ledger",
    "Model",
    "NetworkError",
    "Node",
    "Receipt",
    "StoreError",
    "Trust",
    "TrustnodeError",
    "Verdict",
    "View",
    "parameter",
]
