"""Runs the drain detector beside a node, for the watcher and for the Guard."""
