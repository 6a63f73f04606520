"""Runs programs on this machine."""

import subprocess

from protocols.errors import TrustnodeError


def execute(*command: object, stdin: str = "") -> str:
    """Returns the program's output. An error carries the last lines that it printed."""
    words = [str(word) for word in command]
    try:
        done = subprocess.run(words, input=stdin, capture_output=True, text=True, errors="replace")
    except FileNotFoundError:
        raise TrustnodeError(f"{words[0]} is not installed") from None
    if done.returncode:
        raise TrustnodeError(f"`{' '.join(words):.80}` failed: {tail(done.stdout + done.stderr)}")
    return done.stdout.strip()


def tail(output: str) -> str:
    return " | ".join([line.strip() for line in output.splitlines() if line.strip()][-4:])
