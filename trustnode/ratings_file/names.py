"""Interprets the names that people give to columns."""

import re
import unicodedata

ROLES = ("rater", "subject", "score", "time", "context")

# For each role, groups of names. A name of an earlier group wins over one of a later group.
_NAMES = {
    "rater": (
        "rater",
        "source src from reviewer voter truster trustor evaluator giver sender ratedby by origin"
        " bewerter von evaluateur evaluador 评价者 评价人",
        "buyer customer client author viewer guest kaufer acheteur comprador 买家",
    ),
    "subject": (
        "subject",
        "target tgt dst dest destination to ratee rated reviewee reviewed trustee votee candidate"
        " recipient receiver bewerteter sujet sujeto 被评价者 被评价人",
        "seller vendor provider supplier merchant shop item movie product business book object"
        " asin isbn hotel host restaurant verkaufer vendeur vendedor 卖家",
    ),
    "score": (
        "score rating stars star starrating sign bewertung sterne puntuacion 评分",
        "overall",
        "vote vot trust grade rate outcome verdict percent percentage points",
        "value weight result feedback sentiment polarity label nota note",
    ),
    "time": (
        "timestamp datetime unixtime unixtimestamp epoch ts ratedat ratedon zeitstempel",
        "time date at when dat datum zeit fecha 时间 日期",
        "created createdat createdon day t",
    ),
    "context": ("context",),
}
# A party to the rating: the rater if another column is the subject, and the other way round.
_PARTIES = ("user", "member", "peer", "node", "account", "trader", "name", "who", "ip", "address")
_FILLER = {"id", "name", "key", "node", "user", "peer", "member", "utc", "ms", "s", "unix", "my"}
_KNOWN = {
    name: (role, rank)
    for role, groups in _NAMES.items()
    for rank, group in enumerate(groups)
    for name in group.split()
} | {name: ("party", rank) for rank, name in enumerate((*_PARTIES, "username", "id"))}
_LOOSE = 10  # added to the rank of a name that is known only by one of its words


def meaning(name: str) -> tuple[str, int] | None:
    """Returns the role (or "party") that a column's name suggests, and a rank: lower is surer."""
    words = _words(name)
    core = [word for word in words if word not in _FILLER]
    whole = "".join(words)
    bare = whole.removesuffix("id")
    for key in (whole, "".join(core), bare, re.sub("(node|user|peer)$", "", bare)):
        if key in _KNOWN:
            return _KNOWN[key]
    if 1 < len(words) <= 3 and core:  # "review date", "trust score", "time seconds"
        for word in (core[-1], core[0]):
            role, rank = _KNOWN.get(word, ("", 0))
            if role in ("score", "time") and len(word) > 3 and words[-1] not in ("id", "name"):
                return role, rank + _LOOSE
    if len(words) == 2 and not core and words[0] in _PARTIES:
        return _KNOWN[words[0]]
    return None


def hints_at(name: str, role: str) -> bool:
    """Tells whether one word of a name suggests the role, as in `to_address`."""
    return any(_KNOWN[word][0] == role for word in _words(name) if word in _KNOWN)


def roles_in(cells: list[str]) -> list[str]:
    return [found[0] for found in map(meaning, cells) if found]


def is_header(cells: list[str]) -> bool:
    """Tells whether the cells name at least two different things."""
    return len(set(roles_in(cells))) >= 2


def _words(name: str) -> list[str]:
    name = re.sub(r"[(\[].*", "", name[:80])  # "Rating (1-5)"
    name = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)
    name = "".join(c for c in unicodedata.normalize("NFKD", name) if not unicodedata.combining(c))
    return re.findall(r"[^\W_]+", name.casefold())
