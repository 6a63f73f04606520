"""Runs simulations, backtests and demos on the production models."""
