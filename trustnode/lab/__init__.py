"""Simulations, backtests and demos that run the production models."""
