"""Letting a subject back in, whatever blocks it.

One block may hide another: a deny entry our own rating, and that a friend's. So we take them away
in turn. What is not ours to take away gets a pardon, for the ban at hand.
"""

from collections.abc import Sequence
from typing import Annotated, TypedDict

from protocols.addresses import rated_as
from protocols.bans.index import contexts_of
from protocols.records.ratings import canonical_subject
from trustnode.blocking.lists import DENY, Entry
from trustnode.blocking.ruling import Ruling
from trustnode.fields import Cause, Context, Subject, about
from trustnode.node.overview.blocks import Block, block_of
from trustnode.node.service import Service


class Retracted(TypedDict):
    context: Context
    cause: Cause | None
    lasting: bool


class Unblocked(TypedDict):
    subject: Subject
    removed: Annotated[Entry | None, about("Its entry on the deny list")]
    retracted: Annotated[list[Retracted], about("Your accusations of it")]
    overruled: Annotated[
        Block | None, about("The block for which it is on the allow list, while that lasts")
    ]


async def unblock(node: Service, subject: str, context: str | None) -> Unblocked:
    subject = rated_as(canonical_subject(subject))
    contexts = contexts_of(context)
    await node.following.refresh()
    done = Unblocked(subject=subject, removed=None, retracted=[], overruled=None)
    for entry in node.lists.current():
        if entry.list == DENY and entry.target == subject:
            node.lists.remove(subject)
            done["removed"] = entry
    ruling = await _block(node, subject, context)
    if ruling and (retracted := await _retract(node, subject, contexts)):
        done["retracted"] = retracted
        ruling = await _block(node, subject, context)
    if ruling:
        node.blocker.pardon(ruling, context)
        done["overruled"] = block_of(ruling)
    return done


async def _block(node: Service, subject: str, context: str | None) -> Ruling | None:
    ruling = await node.blocker.rule(subject, context, None)
    return ruling if ruling.blocked else None


async def _retract(node: Service, subject: str, contexts: Sequence[str]) -> list[Retracted]:
    """Our accusations that still weigh."""
    retracted = []
    for context in contexts:
        word = node.peer.own.words.accusations.get((context, subject))
        if word and word.weight(node.peer.host.time()):
            await node.reporting.retract(subject, context)
            retracted.append(Retracted(context=context, cause=word.cause, lasting=word.lasting))
    return retracted
