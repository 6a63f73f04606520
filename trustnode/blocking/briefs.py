"""Rulings in a quarter of the memory, for a list that has very many.

Most bans rest on one accuser, and differ from that rater's others only in their subject and date.
"""

from dataclasses import replace
from sys import intern

from attrs import frozen

from protocols.bans.ranks import Finding, without_age
from trustnode.blocking.ruling import Accuser, Ruling, make_ruling

LONG = 20_000  # rulings, beyond which a list keeps them brief


@frozen(weakref_slot=False)
class Brief:
    subject: str
    at: int
    like: Ruling  # as if it were dated 0

    @property
    def until(self) -> float | None:
        return self.like.until and self.like.until + self.at


Ban = Ruling | Brief


def in_full(ban: Ban) -> Ruling:
    if isinstance(ban, Ruling):
        return ban
    like = ban.like
    (one,) = like.accusers
    return Ruling(
        ban.subject,
        True,
        like.reason,
        context=like.context,
        basis=like.basis,
        accusers=(Accuser(one.rater, ban.at, one.cause, one.through),),
        until=ban.until,
    )


class Briefs:
    def __init__(self) -> None:
        self._likes: dict[object, Ruling] = {}

    def ban(self, subject: str, finding: Finding, is_long: bool) -> Ban:
        """A list is kept for long, so its reasons do not say how long ago."""
        reason = intern(without_age(finding.reason))
        if not is_long or finding.range or len(finding.witnesses) > 1:
            return make_ruling(subject, finding._replace(reason=reason))
        (witness,) = finding.witnesses
        at = witness.word.at
        lasts = finding.until and round(finding.until - at)
        kind = reason, finding.context, witness.friend.rater, witness.through, lasts
        if kind not in self._likes:
            ruling = make_ruling("", finding._replace(reason=reason))
            self._likes[kind] = replace(ruling, until=lasts)
        return Brief(subject, at, self._likes[kind])
