"""What the name of a column, or a key in JSON, says about its values."""

import re
from enum import Enum, auto
from functools import lru_cache


class Role(Enum):
    ADDRESS = auto()
    START = auto()
    END = auto()
    MASK = auto()  # or a prefix's length
    LEVEL = auto()  # eMule's
    ACTION = auto()  # such as allow or deny
    ASIDE = auto()  # it may look like an address or a level, but is neither
    PERHAPS = auto()  # it may hold addresses, or else names


_ADDRESS = "ip ips ipv cidr cidrs addr address addresses ipaddr ipaddress ioc indicator attacker"
_PERHAPS = "host net network netblock subnet prefix range src dst source destination value"
_START = "start first begin from low min"
_END = "end last stop to high max"
_ASIDE = (
    "reporter reported reporting by sensor observer honeypot victim target your gateway router "
    "resolver dns nameserver hop via version ver build release agent generator comment comments "
    "note notes remark label description reason message reference url email mac contact error "
    "count hits attacks reports score port asn id"
)
_WHOLE_NAMES = {
    Role.MASK: re.compile(r"(sub)?(net)? ?mask|prefix ?len(gth)?|masklen"),
    Role.LEVEL: re.compile(r"(access )?level|access"),
    Role.ACTION: re.compile(r"action|policy|verdict"),
}
_WORD = re.compile(r"IP(?:v|s\b)?|[A-Z]?[a-z]+|[A-Z]+(?![a-z])")
_JOINED_IP = re.compile(r"\b(src|dst|dest|source|start|end|first|last)(ip|addr)\b")
_LONGEST = 60  # characters of a name


@lru_cache(maxsize=1024)
def role_of(name: str) -> Role | None:
    words = _words(name)
    for role, whole in _WHOLE_NAMES.items():
        if whole.fullmatch(" ".join(words)):
            return role
    if words == ["reported", "ip"]:  # unlike `reported_by_ip`
        return Role.ADDRESS
    if _any_of(words, _ASIDE):
        return Role.ASIDE
    for role, marks in ((Role.START, _START), (Role.END, _END)):
        if _any_of(words, marks) and _all_of(words, f"{marks} {_ADDRESS} {_PERHAPS}"):
            return role
    if _any_of(words, _ADDRESS):
        return Role.ADDRESS
    return Role.PERHAPS if _any_of(words, _PERHAPS) else None


def is_only_about_addresses(name: str) -> bool:
    """`IP address` and `dst_ip` are. `IP blocked`, as an error page might say, is not."""
    words = _words(name)
    return bool(words) and _all_of(words, f"{_ADDRESS} {_PERHAPS} {_START}")


def _words(name: str) -> list[str]:
    """`DstIP`, `dst_ip` and `dstip` have the same."""
    words = " ".join(_WORD.findall(name)).lower() if len(name) <= _LONGEST else ""
    return _JOINED_IP.sub(r"\1 \2", words).split()


def _any_of(words: list[str], known: str) -> bool:
    return not set(words).isdisjoint(known.split())


def _all_of(words: list[str], known: str) -> bool:
    return set(words) <= set(known.split())
