"""Lets members behind NAT reach each other: by a mapped port, or by a rendezvous."""
