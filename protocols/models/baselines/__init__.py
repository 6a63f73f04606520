"""The models that the papers measure themselves against."""
