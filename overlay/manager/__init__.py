"""A manager keeps others' statements, and sees that they are replicated."""
