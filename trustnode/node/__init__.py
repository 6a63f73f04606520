"""Builds `Node` and `SyncNode`: a running peer with its ratings, trust models and bans."""
