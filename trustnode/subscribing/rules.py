"""Lists that are a firewall's rules: ipset's `add SET ENTRY`, and hosts.deny's `DAEMON: ENTRIES`.

Both are some words and then the entries, and both can make exceptions.
"""

import re
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

from protocols.addresses import Span
from protocols.errors import InvalidInput
from trustnode.blocking.ranges import outside, pack, unpack
from trustnode.subscribing.limits import MAX_EXCEPTIONS, MAX_LINE, MAX_LINES
from trustnode.subscribing.lines import Found, Numbered, Skip, is_everyone, read_field
from trustnode.subscribing.names import Role, role_of

_IPSET = r"(?:ipset\s++)?(?:-(?:[a-z!]|exist|quiet)\s++)*+"
_WORD = r"[\da-fA-F]*+[.:][^\s,]*+"  # that starts as an address does
_OPTIONS = r"(?:timeout|packets|bytes|comment|nomatch|skb\w++)\b"
_ADD = re.compile(rf"{_IPSET}(?P<verb>add|del|-A|-D)\s++(?P<set>\S++)\s++({_WORD})\S*+(.*)")
_MEMBER = re.compile(rf"({_WORD})\S*+( {_OPTIONS}.*)")  # as `ipset list` shows it
_SET_UP = re.compile(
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


class Rule(NamedTuple):
    group: str  # ipset's set; an exception holds only within its own
    entries: str
    blocks: bool  # or else it is an exception to the wider entries of its group
    sure: bool = True  # unlike `client: 192.0.2.1`, which may be an error message


def rule_in(line: str) -> Rule | None:
    """Parts a stripped line's entries from the words around them."""
    if add := _ADD.fullmatch(line):
        adds = add["verb"] in ("add", "-A") and not _is_nomatch(add[4])
        return Rule(add["set"], add[3], adds)
    if (deny := _DENY.fullmatch(line)) and role_of(deny[1]) is not Role.ASIDE:
        sure = bool(_SURELY_DAEMON.search(deny[1]))
        return Rule("", deny[2], not _ALLOW.search(deny[3] or ""), sure)
    if member := _MEMBER.fullmatch(line):
        return Rule("", member[1], not _is_nomatch(member[2]))
    return None


def joined(lines: Numbered) -> Numbered:
    """Joins a rule that ends in a backslash to its next line. A label may end in one too."""
    for number, line in lines:
        if line.endswith("\\") and _DENY.fullmatch(line.strip()):
            while line.endswith("\\"):
                line = f"{line[:-1][:MAX_LINE]} {next(lines, (0, ''))[1]}"
        yield number, line


def may_be_exception(line: str) -> bool:
    """A quick test, which few other lines pass."""
    return "nomatch" in line or "del " in line or "-D " in line or "allow" in line.lower()


def is_set_up(line: str) -> bool:
    """Whether it is one of the lines with which ipset describes a set."""
    return bool(_SET_UP.fullmatch(line))


class Exceptions:
    """Those that have lines of their own, before or after the entries that they cut into."""

    def __init__(self, lines: Iterable[str]) -> None:
        self._holes: dict[str, list[Span]] = defaultdict(list)  # by group
        self._cuts = 0
        count = 0
        for line in lines:
            if (rule := rule_in(line.strip())) and not rule.blocks:
                holes = [unpack(one) for one in map(_entry, _words(rule.entries)) if one]
                self._holes[rule.group] += holes
                count += len(holes)
                if count > MAX_EXCEPTIONS:
                    raise InvalidInput(
                        f"it is too large: the limit is {MAX_EXCEPTIONS:,} exceptions"
                    )
        for holes in self._holes.values():
            holes.sort()

    def cut(self, group: str, entries: list[bytes]) -> list[bytes]:
        """The narrowest wins, so an entry loses only the exceptions that lie within it."""
        holes = self._holes.get(group)
        if not holes:
            return entries
        kept: list[bytes] = []
        for span in map(unpack, entries):
            start = bisect_left(holes, span[:2])
            stop = bisect_left(holes, (span.version, span.last + 1))
            self._cuts += stop - start
            if self._cuts > MAX_LINES:
                raise InvalidInput("it is too large: its exceptions cut it into too many ranges")
            kept += map(pack, outside(span, [h for h in holes[start:stop] if h.last <= span.last]))
        return kept


def read_rule(rule: Rule) -> Found:
    """`a EXCEPT b EXCEPT c` blocks `a`, less those of `b` that are not in `c`."""
    if rule.group and _ALLOW_SET.search(rule.group):
        return Skip.ALLOW_SET
    if not rule.blocks:
        return []
    words, *exceptions = map(_words, _EXCEPT.split(rule.entries))
    listed = [packed for packed in map(_entry, words) if packed]
    if "ALL" in words or any(map(is_everyone, listed)):
        return Skip.EVERYONE
    if not (listed and exceptions):
        return listed or Skip.NO_ENTRY
    holes: list[Span] = []
    for part in reversed(exceptions):
        spans = [unpack(packed) for packed in map(_entry, part) if packed]
        if len(spans) < len(part):
            return Skip.NAMED_EXCEPTION
        holes = sorted(rest for span in spans for rest in outside(span, holes))
    return [pack(rest) for packed in listed for rest in outside(unpack(packed), holes)]


def _words(entries: str) -> list[str]:
    return entries.replace(" - ", "-").replace(",", " ").split()


def _is_nomatch(options: str) -> bool:
    return "nomatch" in options and "nomatch" in _QUOTED.sub("", options).split()


def _entry(word: str) -> bytes | None:
    if short := _SHORT.fullmatch(word):
        octets = short[1].count(".") + 1
        word = short[1] + ".0" * (4 - octets) + (short[2] or f"/{8 * octets}")
    return read_field(word.replace("[", "").replace("]", ""))
