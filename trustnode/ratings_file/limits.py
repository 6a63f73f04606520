"""A file is held in memory whole, and a small gzip file can unpack to a thousand times its size."""

MAX_BYTES = 64 << 20  # after unpacking
MAX_LINES = 2_000_000  # a row takes some 600 bytes while it is read, however short it is
MAX_CELLS = 16_000_000  # and a cell some 60
MAX_LINE = 128 << 10  # characters: the most that Python's csv module takes in a cell
MAX_COLUMNS = 1000  # each is sampled to find out what it holds
