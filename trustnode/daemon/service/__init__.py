"""Sets a node up as a service, which starts with the machine."""
