"""Holds pure logic, which uses no sockets, disk, clock or global randomness."""
