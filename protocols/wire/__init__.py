"""What travels between peers: the handshake, datagrams and messages."""
