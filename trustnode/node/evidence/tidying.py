"""Makes the detector's findings fit to send, keep and show. Strangers chose their texts.

Tidying twice changes nothing, so a watcher tidies what it sends, and the node what it is sent.
"""

from heapq import nlargest
from operator import attrgetter

from msgspec.structs import replace

from protocols.addresses import span_named
from protocols.drain.evidence import Dealing, Evidence
from protocols.errors import InvalidInput, shown
from protocols.records.ratings import check_time, normalise_subject
from trustnode.printable import clipped, plain

MAX_NAME = 200  # characters of a torrent's name: 200 peers must fit one request, in any script
MAX_PROGRAM = 64
MAX_REASON = 400
MAX_LISTED = 8  # dealings, and tests
MAX_BYTES = 2**53  # the largest that JavaScript reads exactly


def tidy_evidence(evidence: Evidence) -> Evidence:
    """Raises InvalidInput if a subject is no address, or a time is none."""
    largest = nlargest(MAX_LISTED, evidence.dealings, key=attrgetter("sent"))
    return Evidence(
        subject=_address(evidence.subject),
        outcome=evidence.outcome,
        reason=_line(evidence.reason, MAX_REASON),
        at=check_time(evidence.at),
        until=None if evidence.until is None else check_time(evidence.until),
        lost=_bytes(evidence.lost),
        dealings=[tidy_dealing(one) for one in largest],
        tests=sorted(map(check_time, evidence.tests))[-MAX_LISTED:],
    )


def tidy_dealing(dealing: Dealing) -> Dealing:
    first, last = sorted([check_time(dealing.first_seen), check_time(dealing.last_seen)])
    return replace(
        dealing,
        host=_address(dealing.host),
        torrent=_line(dealing.torrent, MAX_NAME),
        held=_bytes(dealing.held),
        sent=_bytes(dealing.sent),
        progress=float(min(dealing.progress, 1)) if dealing.progress > 0 else 0.0,  # NaN too
        program=_line(dealing.program, MAX_PROGRAM),
        first_seen=first,
        last_seen=last,
    )


def _address(text: str) -> str:
    if not span_named(subject := normalise_subject(text)):
        raise InvalidInput(f"{shown(text)} is neither an IP address nor a range")
    return subject


def _line(text: str, most: int) -> str:
    return clipped(plain(" ".join(clipped(text, most).split())), most)


def _bytes(count: int) -> int:
    return min(max(int(count), 0), MAX_BYTES)
