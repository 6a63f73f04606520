"""The reader role: fetching and verifying what the managers of a key hold."""
