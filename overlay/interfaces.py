"""The IP addresses of this machine. Python has no call for them, so the C library is asked."""

import ctypes
import socket
import sys
from collections.abc import Iterator

_UP_AND_RUNNING = 0x41  # IFF_UP | IFF_RUNNING
_SPANS: dict[int, tuple[int, int]] = {socket.AF_INET: (4, 4), socket.AF_INET6: (8, 16)}


class _Entry(ctypes.Structure):
    """The start of `struct ifaddrs`."""

    _fields_ = (
        ("next", ctypes.c_void_p),
        ("name", ctypes.c_char_p),
        ("flags", ctypes.c_uint),
        ("address", ctypes.c_void_p),
    )


def interface_ips() -> list[str]:
    """Of the interfaces that are up. Empty if the system does not tell."""
    library = ctypes.CDLL(None)
    first = ctypes.c_void_p()
    if library.getifaddrs(ctypes.byref(first)):
        return []
    try:
        return list(_walk(first.value))
    finally:
        library.freeifaddrs(first)


def _walk(pointer: int | None) -> Iterator[str]:
    while pointer:
        entry = _Entry.from_address(pointer)
        pointer = entry.next
        if entry.address and entry.flags & _UP_AND_RUNNING == _UP_AND_RUNNING:
            head = ctypes.string_at(entry.address, 2)  # on the BSDs, a length comes first
            family = int.from_bytes(head, sys.byteorder) if sys.platform == "linux" else head[1]
            if family in _SPANS:
                offset, size = _SPANS[family]
                yield socket.inet_ntop(family, ctypes.string_at(entry.address + offset, size))
