"""The local HTTP API, and its client. The two meet through these files in the data directory."""

ADDRESS_FILE = "api-address"
TOKEN_FILE = "api-token"

MAX_BODY = 1 << 20
MAX_ITEMS = 1000  # subjects to rank, or ratings to import, in one request
