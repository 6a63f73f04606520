"""Carries requests and replies on encrypted links over one UDP socket."""
