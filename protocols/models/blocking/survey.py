"""Every host that the viewer and its friends block, from their bulletins alone.

A list cannot let some of the accused in and see what comes of it, so hearsay has no part in it.
"""

from collections import defaultdict
from collections.abc import Iterator

from protocols.hosts import host_name, names_a_host, with_host
from protocols.models.blocking.case import Finding, Viewer
from protocols.models.blocking.friends import Web
from protocols.models.blocking.hearing import is_shared, together
from protocols.models.blocking.ranks import weigh
from protocols.records.words import Section, Word

Said = dict[str, dict[str, Word]]  # by subject, then rater


def said_of_the_accused(viewer: Viewer, web: Web, context: str) -> Said:
    accusations = {rater: friend.accusations for rater, friend in web.friends.items()}
    praise = {rater: friend.praise for rater, friend in web.friends.items()}
    said = defaultdict[str, dict[str, Word]](dict)
    for rater, subject, word in _rows(accusations, viewer.name, viewer.words.accusations, context):
        said[subject][rater] = word
    hosts = set(map(host_name, said))
    for rater, subject, word in _rows(praise, viewer.name, viewer.words.served, context):
        if host_name(subject) in hosts:
            said[subject][rater] = word
    return dict(said)


def survey(viewer: Viewer, web: Web, said: Said) -> Iterator[tuple[str, Finding]]:
    """The blocks, and the addresses within an accused /64 that good ratings acquit."""
    for subject in filter(names_a_host, said):
        names = with_host(subject)
        words = together([said.get(name, {}) for name in names])
        if not is_shared(viewer, subject):
            words = {viewer.name: words[viewer.name]} if viewer.name in words else {}
        finding = weigh(viewer, web, words)
        if finding.blocked or len(names) > 1:
            yield subject, finding


def _rows(
    friends: dict[str, Section], me: str, own: Section, context: str
) -> Iterator[tuple[str, str, Word]]:
    for rater, section in {**friends, me: own}.items():
        yield from ((rater, subject, w) for (c, subject), w in section.items() if c == context)
