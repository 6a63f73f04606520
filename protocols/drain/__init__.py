"""Tells a downloader from a drainer, which takes a torrent again and again and keeps nothing."""
