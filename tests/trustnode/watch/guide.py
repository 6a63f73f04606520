"""The commands of docs/guide.md, so that the tests run those very lines."""

import re
from pathlib import Path

GUIDE = Path(__file__).parents[3] / "docs/guide.md"


class Guide:
    def __init__(self, with_docker):
        text = GUIDE.read_text().split("## With Docker")[with_docker]
        self._lines = "".join(re.findall(r"```sh\n(.*?)```", text, re.DOTALL)).splitlines()
        self.unused = set(self._lines)

    def line(self, beginning):
        (line,) = (line for line in self._lines if line.startswith(beginning))
        self.unused.discard(line)
        return line
