"""The network: secure links, Kademlia, the manager role, replication and the store."""
