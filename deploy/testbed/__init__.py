"""Runs peers on SSH hosts, and an experiment on them. See `python -m deploy.testbed --help`."""

from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
