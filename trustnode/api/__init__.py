"""Serves the HTTP API of a running node, and its page. `trustnode.remote` is its client."""
