"""A reader fetches and verifies what the managers of a key hold."""
