"""A rater gets its own ratings to their managers."""
