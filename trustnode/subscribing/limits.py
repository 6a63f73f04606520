"""What a subscribed list may cost. The largest in common use have under a million lines."""

from protocols.errors import InvalidInput

MAX_BYTES = 128 << 20  # as it is sent, and again for each time that it is unpacked
MAX_LINES = 2_000_000
MAX_RANGES = 4_000_000  # since a line of hosts.deny may hold many
MAX_LINE = 64 << 10  # characters; a longer line is skipped
MAX_ENTRY = 1000  # the same, for a line with a single entry and its label
MAX_EXCEPTIONS = 100_000  # of a firewall's rules
MAX_FILES = 200  # in a zip file; they are all open at once
MAX_MEMBERS = 10_000  # of a gzip file, since each costs time however empty it is
MAX_LAYERS = 3  # of packing, as for a gzip file in a zip file that a server packs again
MAX_RUBBISH = 10_000  # lines by which the skipped may outnumber the entries before we give up

SILENCE = 20.0  # seconds that a server may take to begin, or may pause
SLOWEST = 10_000  # bytes a second that it must average after those
LONGEST = 600.0  # seconds for a whole download

CHUNK = 64 << 10  # bytes that are handled at a time


def check_size(size: int, state: str = "") -> None:
    if size > MAX_BYTES:
        raise InvalidInput(f"it is too large: the limit is {MAX_BYTES >> 20} MiB{state}")
