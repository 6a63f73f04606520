"""The one reader of ratings files, as people save them. See docs/ratings-files.md."""

from trustnode.ratings_file.options import ReadOptions
from trustnode.ratings_file.reader import RatingsFile, Row, read_ratings

__all__ = ["RatingsFile", "ReadOptions", "Row", "read_ratings"]
