"""Wires the parts of a running node. They do the work, and `Node` calls them."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from functools import partial
from pathlib import Path
from typing import NamedTuple

from overlay.peer import Peer
from protocols.models.base import Model
from trustnode.node.bans.bans import Bans, open_bans
from trustnode.node.evidence.archive import SAVE_EVERY, Archive
from trustnode.node.evidence.review import Review
from trustnode.node.friends import Friends
from trustnode.node.ratings.housekeeping import Housekeeping
from trustnode.node.ratings.reporting import Reporting
from trustnode.node.status import Monitor
from trustnode.node.trust.profile import Profile
from trustnode.node.trust.queries import Queries


class Parts(NamedTuple):
    peer: Peer
    friends: Friends
    profile: Profile
    bans: Bans
    reporting: Reporting
    queries: Queries
    monitor: Monitor
    evidence: Archive
    review: Review


@asynccontextmanager
async def open_parts(peer: Peer, directory: Path, model: Model) -> AsyncIterator[Parts]:
    """Builds the parts on a running peer. `model` answers when a query names none."""
    me, store, host = peer.identity.name, peer.store, peer.host
    monitor = Monitor(peer, model.name)
    profile = Profile(store.notes, host.time)
    evidence = await host.offload(partial(Archive, store.notes, host.time))

    def known_ids() -> list[str]:
        return [*peer.reader.raters, *bans.policy.friends, *(one["id"] for one in monitor.peers())]

    friends = Friends(me=me, notes=store.notes, declarations=store.declarations, met=known_ids)

    def tell_community() -> None:
        invitation = peer.membership.invitation
        friends.set_community(peer.membership.community, invitation.inviter if invitation else None)

    tell_community()
    peer.membership.watchers.append(tell_community)
    async with open_bans(peer=peer, friends=friends, directory=directory) as bans:
        reporting = Reporting(
            me=me,
            rater=peer.rater,
            store=store,
            on_accusation=bans.on_accusation,
            diagnosis=peer.diagnosis,
            host=host,
        )
        queries = Queries(
            me=me,
            ratings=store.ratings,
            presence=profile.presence,
            friends=friends,
            bans=bans,
            reader=peer.reader,
            clock=peer.rater.clock,
            solved=peer.results.solved if peer.config.solve_fctrust else None,
            host=host,
        )
        store.journal.watchers.append(queries.on_rating)
        review = Review(archive=evidence, lists=bans.lists, store=store, clock=host.time)
        housekeeping = Housekeeping(
            rater=peer.rater,
            store=store,
            profile=profile,
            lists=bans.lists,
            review=review,
            known_peers=peer.known_peers,
            on_pruned=queries.forget,
            clock=host.time,
        )
        peer.tasks.repeat(housekeeping.step, housekeeping.TICK)
        peer.tasks.repeat(evidence.step, SAVE_EVERY)
        try:
            yield Parts(peer, friends, profile, bans, reporting, queries, monitor, evidence, review)
        finally:
            evidence.save()
