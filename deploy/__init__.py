"""Runs trustnode on real machines. It is no part of the installed package."""
