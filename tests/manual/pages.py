"""The pages of the manual, and their blocks of code."""

import re
from pathlib import Path

ROOT = Path(__file__).parents[2]
PAGES = [*sorted(ROOT.glob("*.md")), *sorted((ROOT / "docs").glob("*.md"))]
FENCED = re.compile(r"^```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)


def blocks(page, language):
    return _blocks_in(page.read_text("utf-8"), language)


def _blocks_in(text, language):
    return [code for kind, code in FENCED.findall(text) if kind == language]


def prose(page):
    return FENCED.sub("", page.read_text("utf-8"))


class Commands:
    """The `sh` blocks of a page, so that a test types those very lines and skips none."""

    def __init__(self, page, after=None, before=None):
        text = (ROOT / page).read_text("utf-8")
        text = text[text.index(after) if after else 0 : text.index(before) if before else None]
        script = "".join(_blocks_in(text, "sh"))
        self.lines = [
            re.sub(r"\s+# .*", "", line)  # so that a test can add a flag
            for line in script.replace("\\\n", "").splitlines()
        ]
        self.unused = set(self.lines)

    def line(self, beginning):
        (line,) = (line for line in self.lines if line.startswith(beginning))
        self.unused.discard(line)
        return line
