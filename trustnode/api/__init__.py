"""The local HTTP API, and its client. The two meet through these files in the data directory."""

ADDRESS_FILE = "api-address"
TOKEN_FILE = "api-token"
