"""Keeps a copy of qBittorrent's list of banned addresses, which it gives and takes only whole.

The list may have a quarter of a million lines, so only the parts that differ are split into lines.
"""

import asyncio
from collections import Counter
from collections.abc import Iterable, Iterator, Set

from overlay.pacing import paced
from protocols.addresses import is_plain_ipv4
from trustnode.blocklists.lines import span_in_line
from trustnode.blocklists.range_map import cidrs

_BLOCK = 4096  # characters that are compared at once
_REACH = 1 << 16  # characters that may have been put in before a block
_FEW = 16  # lines, up to which each is quicker to search for than the list is to split


class BanList:
    def __init__(self) -> None:
        self._text = "\n"  # each line has a line break on either side
        self._counts: dict[str, int] = {}  # of lines, by subject
        self._spellings: dict[str, tuple[str, ...]] = {}  # lines that differ from their subjects

    @property
    def subjects(self) -> Set[str]:
        return self._counts.keys()

    @property
    def size(self) -> int:
        """Counts its characters."""
        return len(self._text)

    async def take(self, text: str) -> set[str]:
        """Takes the list as it is now, and returns the subjects of the lines that came or went."""
        text = f"\n{text}\n"
        if text == self._text:
            return set()
        changes = await asyncio.to_thread(list, _changed_lines(self._text, text))
        for line, subject, count in changes:
            if total := self._counts.pop(subject, 0) + count:
                self._counts[subject] = total
            spellings = self._spellings.pop(subject, ())
            if count > 0 and line != subject.removeprefix("ip:"):
                spellings += (line,)
            if total and spellings:
                self._spellings[subject] = spellings
        self._text = text
        return {subject for _, subject, _ in changes}

    def edited(self, new: Iterable[str], lifted: Iterable[str]) -> str:
        """Returns the list with these subjects put in and taken out. Other lines are kept."""
        gone = {
            line
            for subject in lifted
            for line in (subject.removeprefix("ip:"), *self._spellings.get(subject, ()))
        }
        text = self._text
        if len(gone) > _FEW:
            text = "\n".join([line for line in text.split("\n") if line not in gone])
        else:
            for line in gone:
                while f"\n{line}\n" in text:
                    text = text.replace(f"\n{line}\n", "\n", 1)
        return (text + "\n".join(one.removeprefix("ip:") for one in sorted(new))).strip("\n")


def _changed_lines(old: str, new: str) -> Iterator[tuple[str, str, int]]:
    """Yields each line with its subject, and how many more times the new text has it.

    Each block of the old text is looked for a little way ahead in the new one. What is left over on
    either side is compared line by line, so the result is right in whatever order the lines are.
    """
    came, went = Counter[str](), Counter[str]()
    start = reached = 0  # in the old text and the new, both at a line break
    while start < len(old) - 1:
        end = old.find("\n", min(start + _BLOCK, len(old) - 1))
        block, start = old[start : end + 1], end
        is_next = new.startswith(block, reached)
        found = reached if is_next else new.find(block, reached, reached + _REACH)
        if found < 0:
            went.update(block.split("\n"))
        else:
            if found > reached:
                came.update(new[reached:found].split("\n"))
            reached = found + len(block) - 1
    came.update(new[reached:].split("\n"))
    came.subtract(went)
    for line, count in paced(came.items()):
        if line and count:
            yield line, _subject(line), count


def _subject(line: str) -> str:
    """Returns a line's subject. qBittorrent respells a range as `first - last`."""
    if is_plain_ipv4(subject := f"ip:{line}"):  # most are, and parsing is slow
        return subject
    ranges = list(cidrs(span)) if (span := span_in_line(line)) else []
    return f"ip:{ranges[0]}" if len(ranges) == 1 else line
