"""Lets a subject back in, whatever blocks it.

One block may hide another: a deny entry hides our own rating, and that hides a friend's. So they
are taken away in turn. A ban that is not ours to take away is overruled by a pardon.
"""

from typing import Annotated, NotRequired, TypedDict

from protocols.bans.index import contexts_of
from protocols.records.ratings import normalise_subject
from trustnode.blocklists.lists import DENY, ListEntry
from trustnode.fields import Cause, Context, Subject, Time, about
from trustnode.node.evidence.review import BanEvidence
from trustnode.node.parts import Parts
from trustnode.ruling import Accuser, Ruling


class Block(TypedDict):
    subject: Subject
    basis: Annotated[str, about("own, pinned, vouched, deny or subscription")]
    accusers: tuple[Accuser, ...]
    note: Annotated[str, about("Of its deny entry; or the source of a subscribed list")]
    until: Annotated[Time | None, about("When it lapses; null if it lasts")]
    hosts: Annotated[tuple[Subject, ...], about("The convicted ones, if it is a blocked range")]
    evidence: NotRequired[Annotated[list[BanEvidence], about("Of your own bans, the latest few")]]


class Retracted(TypedDict):
    context: Context
    cause: Cause | None
    lasting: bool


class Unblocked(TypedDict):
    subject: Subject
    removed: Annotated[ListEntry | None, about("Its entry on the deny list")]
    retracted: Annotated[list[Retracted], about("Your accusations of it")]
    overruled: Annotated[Block | None, about("The block for which it is now on the allow list")]


async def unblock(parts: Parts, subject: str, context: str | None) -> Unblocked:
    bans, peer = parts.bans, parts.peer
    subject = normalise_subject(subject)
    contexts = contexts_of(context)
    await bans.following.refresh()
    done = Unblocked(subject=subject, removed=None, retracted=[], overruled=None)
    for entry in bans.lists.current():
        if entry.list == DENY and entry.target == subject:
            bans.lists.remove(subject)
            done["removed"] = entry
    for one in contexts if (await bans.rule(subject, context, None)).blocked else ():
        ours = peer.store.opinions.accusations.get((one, subject))
        if ours and ours.weight(peer.host.time()):
            await parts.reporting.retract(subject, one)
            done["retracted"].append(Retracted(context=one, cause=ours.cause, lasting=ours.lasting))
    if (ruling := await bans.rule(subject, context, None)).blocked:
        bans.pardon(ruling, context)
        done["overruled"] = block_of(ruling)
    return done


def block_of(ruling: Ruling) -> Block:
    return Block(
        subject=ruling.subject,
        basis=ruling.basis or ruling.listed or "subscription",
        accusers=ruling.accusers,
        note=ruling.subscription or "",
        until=ruling.until,
        hosts=ruling.hosts,
    )
