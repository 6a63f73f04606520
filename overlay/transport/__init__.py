"""Requests and replies on encrypted links over one UDP socket."""
