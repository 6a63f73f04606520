"""Defines what travels between peers: the handshake, datagrams and messages."""
