"""Keeps the data directory and its SQLite file. All SQL is here."""
