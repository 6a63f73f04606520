"""Defines what peers sign and keep: ratings, their histories, statements and their keys."""
