"""What a node is doing, as its page shows it: filtered, and a few rows at a time."""
