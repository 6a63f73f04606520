"""Letting a subject back in, whatever blocks it.

One block may hide another: a deny entry our own rating, and that a friend's. So we take them away
in turn. What is not ours to take away is overruled by the allow list.
"""

from typing import Annotated, TypedDict

from protocols.addresses import rated_as
from protocols.records.ratings import Topic, canonical_subject
from trustnode.blocking.lists import ALLOW, DENY, Entry
from trustnode.blocking.ruling import Ruling
from trustnode.fields import Cause, Context, Subject, about
from trustnode.node.overview.blocks import Block, block_of
from trustnode.node.service import Service

_NOTE = "unblocked by hand"


class Retracted(TypedDict):
    context: Context
    cause: Cause | None
    lasting: bool


class Unblocked(TypedDict):
    subject: Subject
    removed: Annotated[Entry | None, about("Its entry on the deny list")]
    retracted: Annotated[list[Retracted], about("Your accusations of it")]
    overruled: Annotated[Block | None, about("The block for which it went on the allow list")]


async def unblock(node: Service, subject: str, context: str | None) -> Unblocked:
    subject = rated_as(canonical_subject(subject))
    done = Unblocked(subject=subject, removed=None, retracted=[], overruled=None)
    await node.blocker.rule(subject, context, None)  # bad input must change nothing
    for entry in node.lists.current():
        if entry.list == DENY and entry.target == subject:
            node.lists.remove(subject)
            done["removed"] = entry
    while ruling := await _block(node, subject, context):
        if retracted := await _retract(node, ruling, done["retracted"]):
            done["retracted"].append(retracted)
        else:
            node.lists.add(ALLOW, subject, _NOTE, None)
            done["overruled"] = block_of(ruling)
            break
    return done


async def _block(node: Service, subject: str, context: str | None) -> Ruling | None:
    """The list knows less of friends' praise than a ruling does, so it may block by itself."""
    ruling = await node.blocker.rule(subject, context, None)
    if ruling.blocked:
        return ruling
    survey = await node.blocker.survey(context)
    return next((one for one in survey.rulings if one.subject == subject), None)


async def _retract(node: Service, ruling: Ruling, earlier: list[Retracted]) -> Retracted | None:
    """Our accusation, if the ruling rests on one."""
    if ruling.context is None or any(one["context"] == ruling.context for one in earlier):
        return None
    topic: Topic = ruling.context, ruling.subject
    word = node.peer.own.words.accusations.get(topic)
    if not (word and any(one.rater == node.peer.identity.name for one in ruling.accusers)):
        return None
    await node.reporting.retract(ruling.subject, ruling.context)
    return Retracted(context=ruling.context, cause=word.cause, lasting=word.lasting)
