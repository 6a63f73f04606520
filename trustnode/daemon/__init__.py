"""Runs a node as a program of its own, with its settings, signals and log."""
