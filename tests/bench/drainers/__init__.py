"""Plays drainers and honest peers against our detector, and against a model of PeerBanHelper."""
