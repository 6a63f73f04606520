"""Makes, imports and retracts a node's own ratings, and forgets old ones."""
