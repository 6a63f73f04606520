"""Computes trust on a node: it reads ratings, and gives a model a view of them."""
