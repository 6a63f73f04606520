"""Reads ratings files as people save them. See docs/cli.md."""

from trustnode.ratings_file.reader import RatingsFile, ReadOptions, Row, read_ratings

__all__ = ["RatingsFile", "ReadOptions", "Row", "read_ratings"]
