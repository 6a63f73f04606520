"""Runs the network: secure links, Kademlia, the three roles and the store."""
