"""Peers on SSH hosts, and an experiment on them: `python -m deploy.testbed --help`."""

from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
