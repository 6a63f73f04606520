"""A node as a program of its own: settings, signals, the log and backups."""
