"""The rater role: getting our own ratings to their managers."""
