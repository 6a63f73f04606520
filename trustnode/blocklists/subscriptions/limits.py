"""Bounds what a subscribed list may cost. The largest in common use have under a million lines."""

from protocols.errors import InvalidInput

MAX_BYTES = 128 << 20  # as it is sent, and again each time that it is unpacked
MAX_LINES = 2_000_000
MAX_RANGES = 4_000_000  # since a line of hosts.deny may hold many
MAX_LINE = 64 << 10  # characters; a longer line is skipped
MAX_EXCEPTIONS = 100_000  # of a firewall's rules
MAX_FILES = 200  # in a zip file
MAX_MEMBERS = 10_000  # of a gzip file, since each costs time however empty it is
MAX_PADDING = 1024  # KiB of zeros in a gzip file, which the library skips byte by byte
MAX_LAYERS = 3  # of packing, as for a gzip file in a zip file that a server packs again
MAX_RUBBISH = 10_000  # lines by which the skipped may outnumber the entries before we give up

SILENCE = 20.0  # seconds that a server may take to begin, or may pause
SLOWEST = 10_000  # bytes a second that it must average after those
LONGEST = 600.0  # seconds for a whole download


def check_limit(count: float, limit: int, unit: str) -> None:
    if count > limit:
        raise InvalidInput(f"it is too large: the limit is {limit:,} {unit}")


def check_size(size: int, state: str = "") -> None:
    check_limit(size / 2**20, MAX_BYTES >> 20, f"MiB{state}")
