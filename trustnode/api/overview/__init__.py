"""Gathers what a node is doing, for its page and its metrics."""
