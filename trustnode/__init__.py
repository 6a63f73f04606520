"""Decentralised reputation. Everything that programs may rely on is named here."""

from protocols.errors import InvalidInput, NetworkError, StoreError, TrustnodeError
from protocols.models.base import Model, Verdict, View, parameter
from trustnode.ledger import Ledger
from trustnode.node import Node
from trustnode.trust import Receipt, Trust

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
