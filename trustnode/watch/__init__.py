"""Following a stock BitTorrent client through its web API, and putting rulings into it."""
