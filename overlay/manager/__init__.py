"""The manager role: keeping others' statements, and their replicas."""
