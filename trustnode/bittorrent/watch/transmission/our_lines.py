"""Keeps our bans as lines of a block list, in many parts, so that a change renders few anew."""

from collections import defaultdict
from collections.abc import Iterable, Set

from overlay.pacing import paced
from protocols.bans.subjects import parse_subject
from trustnode.blocklists.formats import FORMATS, render

NOBODY = render([], "dat", never_empty=True).encode()  # an empty list would change nothing
_PARTS = 1024


class OurLines:
    def __init__(self) -> None:
        self.subjects: set[str] = set()
        self._parts = defaultdict[int, list[str]](list)  # the subjects of each
        self._texts: dict[int, bytes] = {}  # of the parts that have not changed since

    def change(self, new: Set[str], gone: Set[str]) -> None:
        self.subjects |= new
        self.subjects -= gone
        for subject in new:
            self._parts[hash(subject) % _PARTS].append(subject)
        for number in {hash(subject) % _PARTS for subject in (*new, *gone)}:
            self._parts[number] = [one for one in self._parts[number] if one not in gone]
            self._texts.pop(number, None)

    def after(self, content: bytes) -> bytes:
        """Returns the content, followed by our lines. Call it on a thread."""
        for number in paced(self._parts.keys() - self._texts.keys()):
            self._texts[number] = _rendered(self._parts[number])
        has_ipv4 = any(b"." in text for text in self._texts.values())
        return b"".join([content, b"" if has_ipv4 else NOBODY, *self._texts.values()])


def _rendered(subjects: Iterable[str]) -> bytes:
    spans = filter(None, (parse_subject(subject).span for subject in subjects))
    return "".join(FORMATS["dat"](span, "trustnode") for span in spans).encode()
