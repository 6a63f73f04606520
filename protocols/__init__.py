"""Pure logic: no sockets, disk, clock or global randomness."""
