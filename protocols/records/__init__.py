"""What peers sign and keep: ratings, their compressed histories, statements and their keys."""
