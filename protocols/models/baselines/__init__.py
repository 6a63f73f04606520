"""Holds the models that the papers measure themselves against."""
