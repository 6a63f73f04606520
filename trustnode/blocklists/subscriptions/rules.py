"""Reads a firewall's rules: ipset's `add SET ENTRY`, and hosts.deny's `DAEMON: ENTRIES`.

Both are some words and then the entries, and both can make exceptions.
"""

import re
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

from protocols.addresses import Span
from trustnode.blocklists.lines import MAX_ENTRY, Found, Skip, is_everyone, read_field, read_line
from trustnode.blocklists.range_map import overlay
from trustnode.blocklists.subscriptions.columns import ColumnRole, role_of
from trustnode.blocklists.subscriptions.limits import MAX_EXCEPTIONS, MAX_LINES, check_limit

_IPSET = r"(?:ipset\s++)?(?:-(?:[a-z!]|exist|quiet)\s++)*+"
_WORD = r"[\da-fA-F]*+[.:][^\s,]*+"  # that starts as an address does
_OPTIONS = r"(?:timeout|packets|bytes|comment|nomatch|skb\w++)\b"
_ADD = re.compile(rf"{_IPSET}(?P<verb>add|del|-A|-D)\s++(?P<set>\S++)\s++({_WORD})\S*+(.*)")
_MEMBER = re.compile(rf"({_WORD})\S*+( {_OPTIONS}.*)")  # as `ipset list` shows it
SET_UP = re.compile(  # the lines with which ipset describes a set
    rf"{_IPSET}(?:(?:create|-N) \S++ \w+(?::|hash|map).*|(?:flush|destroy|swap)(?: \S++){{0,2}})"
    r"|COMMIT|(?:Name|Type|Revision|Header|Size in memory|References|Number of entries|Members):.*"
)
_DAEMON = r"(?:ALL|EXCEPT|[A-Z]+D\b|[a-z][a-z\d_.-]*+)(?:@[\w.]++)?"
_BARE_V6 = r"(?<![\w.])[\da-fA-F]{4}:[\da-fA-F]*+:[\da-fA-F:]*+"  # lists forget the brackets
_DENY = re.compile(  # the daemons, the clients, and options
    rf"({_DAEMON}(?:[\s,]++{_DAEMON})*+)\s*+:(?![\d.]++ ?-)"  # unlike PeerGuardian's label
    rf"((?:\[[^]]*+]|{_BARE_V6}|[^:#[])*+)(:\s*+[A-Za-z(/].*|:|#.*)?"
)
_SURELY_DAEMON = re.compile(r"\bALL\b|^[\w.-]*[^\We]d(?:[,@]|$)", re.I)  # sshd, not updated
_ALLOW = re.compile(r":\s*allow\s*(?:#.*)?$", re.IGNORECASE)
_ALLOW_SET = re.compile(r"(?<![a-z])(?:allow|white|trusted|permit)", re.IGNORECASE)
_EXCEPT = re.compile(r"[\s,]EXCEPT[\s,]", re.IGNORECASE)
_QUOTED = re.compile(r'"[^"]*"|#.*')
_SHORT = re.compile(r"(\d{1,3}(?:\.\d{1,3}){0,2})(?:\.|(?:\.\*)+|(/\d+))")  # 192.0.2. or 192.0/16


class _Rule(NamedTuple):
    group: str  # ipset's set; an exception holds only within its own
    entries: str
    blocks: bool  # or else it is an exception to the wider entries of its group
    is_sure: bool = True  # unlike `client: 192.0.2.1`, which may be an error message


class Rules:
    """Rules reads one file. Its exceptions come first, since they may follow what they cut."""

    def __init__(self, sample: list[str]) -> None:
        sample = "\n".join(sample).replace("\\\n", " ").split("\n")
        rules = [rule for line in sample if (rule := _rule_in(line))]
        rules = [rule for rule in rules if _read_rule(rule) is not Skip.NO_ENTRY]
        self.are_most = 2 * len(rules) > len(sample)  # of the file's first lines
        self.are_any = self.are_most or any(rule.is_sure for rule in rules)
        self._holes: dict[str, list[Span]] = defaultdict(list)  # by group, in order
        self._cuts = 0

    def read_exceptions(self, lines: Iterable[str]) -> None:
        count = 0
        for line in lines:
            if (rule := _rule_in(line)) and not rule.blocks:
                holes = list(filter(None, _entries(rule.entries)))
                self._holes[rule.group] += holes
                check_limit(count := count + len(holes), MAX_EXCEPTIONS, "exceptions")
        for holes in self._holes.values():
            holes.sort()

    def read(self, line: str) -> Found:
        rule = _rule_in(line)
        is_rule = rule and (rule.is_sure or self.are_most)
        found = _read_rule(rule) if rule and is_rule else Skip.NO_ENTRY
        if found is Skip.NO_ENTRY:
            found = read_line(line)
        holes = self._holes.get(rule.group if rule else "")
        if isinstance(found, Skip) or not holes:
            return found
        return [part for span in found for part in self._cut(span, holes)]

    def goes_on(self, text: str) -> bool:
        return text.endswith("\\") and bool(_DENY.match(text.lstrip()[:MAX_ENTRY]))

    def _cut(self, span: Span, holes: list[Span]) -> list[Span]:
        """Takes out the exceptions that lie within the entry. A wider one does not count."""
        start = bisect_left(holes, span[:2])
        stop = bisect_left(holes, (span.version, span.last + 1))
        self._cuts += stop - start
        check_limit(self._cuts, MAX_LINES, "cuts by its exceptions")
        return _without([span], [hole for hole in holes[start:stop] if hole.last <= span.last])


def _rule_in(line: str) -> _Rule | None:
    """Separates a line's entries from the words around them. Returns None if it is no rule."""
    line = line.strip()
    if add := _ADD.fullmatch(line):
        return _Rule(add["set"], add[3], add["verb"] in ("add", "-A") and not _is_nomatch(add[4]))
    if (deny := _DENY.fullmatch(line)) and role_of(deny[1]) is not ColumnRole.ASIDE:
        is_sure = bool(_SURELY_DAEMON.search(deny[1]))
        return _Rule("", deny[2], not _ALLOW.search(deny[3] or ""), is_sure)
    member = _MEMBER.fullmatch(line)
    return _Rule("", member[1], not _is_nomatch(member[2])) if member else None


def _read_rule(rule: _Rule) -> Found:
    """Returns what a rule blocks. In `a EXCEPT b EXCEPT c`, `c` is an exception to `b`."""
    if rule.group and _ALLOW_SET.search(rule.group):
        return Skip.ALLOW_SET
    if not rule.blocks:
        return []
    clients, *exceptions = _EXCEPT.split(rule.entries)
    listed = list(filter(None, _entries(clients)))
    if "ALL" in _words(clients) or any(map(is_everyone, listed)):
        return Skip.EVERYONE
    if not (listed and exceptions):
        return listed or Skip.NO_ENTRY
    holes: list[Span] = []
    for spans in map(_entries, reversed(exceptions)):
        if None in spans:
            return Skip.NAMED_EXCEPTION
        holes = _without(filter(None, spans), holes)
    return _without(listed, holes)


def _without(spans: Iterable[Span], holes: list[Span]) -> list[Span]:
    """Returns the spans without the holes, which must be in order."""
    layers = [(hole, False) for hole in holes], [(span, True) for span in sorted(spans)]
    return [span for span, shows in overlay(*layers) if shows]


def _is_nomatch(options: str) -> bool:
    return "nomatch" in options and "nomatch" in _QUOTED.sub("", options).split()


def _words(entries: str) -> list[str]:
    return entries.replace(" - ", "-").replace(",", " ").split()


def _entries(entries: str) -> list[Span | None]:
    spans = []
    for word in _words(entries):
        if short := _SHORT.fullmatch(word):
            octets = short[1].count(".") + 1
            word = short[1] + ".0" * (4 - octets) + (short[2] or f"/{8 * octets}")
        spans.append(read_field(word.replace("[", "").replace("]", "")))
    return spans
