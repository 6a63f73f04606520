"""Keeps the published block lists that the user subscribes to.

`subscriptions` holds them and refreshes them by the `schedule`. A refresh goes through `fetching`
(with `download`), `unpacking` and `reading` (with `tables` and `rules`), and ends in the `folder`.
"""
