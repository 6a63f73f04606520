"""Defines Node, which embeds a peer of the network in an asyncio program."""

import asyncio
import logging
import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import AsyncExitStack, contextmanager
from dataclasses import asdict
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple, Self

from cachetools import LRUCache
from msgspec import to_builtins

from overlay.addresses import show
from overlay.config import ANY_PORT, Config
from overlay.host import Host
from overlay.limits import DEFAULT_QUOTA_MB
from overlay.peer import Peer, run_peer
from overlay.store.datadir import SETTINGS_FILE, default_data_dir, user_path
from overlay.store.network import Network
from protocols.addresses import network_of, subject_of
from protocols.bans.friends import Friend
from protocols.drain.evidence import Evidence
from protocols.errors import InvalidInput, TrustnodeError, WrongUse
from protocols.hosts import host_of
from protocols.models import make_model
from protocols.models.base import Model
from protocols.records.ratings import (
    BITTORRENT,
    DEFAULT_CONTEXT,
    canonical_context,
    canonical_subject,
    make_rating,
    normalise_subject,
)
from trustnode.answers import Receipt, Trust, check_strategy, pick
from trustnode.blocklists.block_list import BlockList
from trustnode.blocklists.lists import ALLOW, DENY, ListEntry
from trustnode.blocklists.subscriptions.subscriptions import Subscription
from trustnode.node.evidence.review import BanEvidence
from trustnode.node.friend_info import FriendInfo, describe_friends
from trustnode.node.invitations import OPEN_WARNING, WEEK, Invited, make_invitation
from trustnode.node.joining import read_invitation
from trustnode.node.members import MemberInfo, members_of
from trustnode.node.network import choose_network, written_in
from trustnode.node.parts import Parts, open_parts
from trustnode.node.ratings.reporting import Imported, OwnRating
from trustnode.node.standing import Standing, standing_of
from trustnode.node.status import Monitor, PeerInfo, Status
from trustnode.node.trust.behaviour import Behaviour, summarise
from trustnode.node.unblocking import Unblocked, unblock
from trustnode.ratings_file.own import PastRating
from trustnode.ruling import Ruling

_MODELS = 16  # that are kept, with what they remember
_HOW = "use it within `async with Node(...)`"

log = logging.getLogger("trustnode")


class Surroundings(NamedTuple):
    """The daemon, the lab and the tests give a Node these in place of an embedding program's."""

    make_host: Callable[[], Host] = Host  # makes the clock, sockets and threads of one run
    usual_listen: str = ANY_PORT  # where it listens if nothing else says
    reads_settings: bool = True  # from the file in its data directory
    new_key: bool = False  # its invitation may be to the directory's network, under another key


class Node:
    """A Node is one peer, on the caller's event loop. Use it as `async with Node(...) as node`.

    `data_dir` holds its identity and its store, and is created at first use. The keywords are the
    settings of `trustnode run`. The directory remembers its network. A new one that is given no
    `invitation`, `network_key`, `bootstrap` or `listen` becomes a closed network of one.
    `surroundings` is for trustnode's own programs.

    Entering returns once the node has joined, or once a first attempt has failed; it keeps trying.
    It raises StoreError if the directory cannot be used, NetworkError if the address cannot, and
    InvalidInput if a member refuses a new invitation.

    Every method raises InvalidInput for an argument that it cannot use, StoreError if it cannot
    save, and TrustnodeError if the node is not running. A `rater` is a peer ID, its first digits,
    or your name for it. Times are Unix seconds.
    """

    def __init__(
        self,
        data_dir: str | os.PathLike[str] | None = None,
        *,
        invitation: str | None = None,
        listen: str | None = None,
        bootstrap: Iterable[str] | None = None,
        network: str | None = None,
        network_key: str | None = None,
        open_network: bool = False,
        identity_work: int | None = None,
        client: bool = False,
        advertise: str | None = None,
        quota_mb: float = DEFAULT_QUOTA_MB,
        model: str | Model | None = None,
        solve_fctrust: bool = False,
        port_mapping: bool | None = None,
        dht_routers: Iterable[str] | None = None,
        surroundings: Surroundings = Surroundings(),  # noqa: B008  (it cannot be altered)
    ) -> None:
        self.data_dir = default_data_dir() if data_dir is None else user_path(data_dir)
        keywords: dict[str, Any] = {
            "invitation": None if invitation is None else read_invitation(invitation),
            "listen": listen,
            "bootstrap": list(bootstrap) if isinstance(bootstrap, Iterator) else bootstrap,
            "network": network,
            "network_key": network_key,
            "identity_work": identity_work,
            "advertise": advertise,
            "port_mapping": port_mapping,
            "dht_routers": list(dht_routers) if isinstance(dht_routers, Iterator) else dht_routers,
        }
        self._given = {name: value for name, value in keywords.items() if value is not None}
        self._given |= {"client": client, "quota_mb": quota_mb, "solve_fctrust": solve_fctrust}
        Config(**self._given)  # so that a bad setting is refused here, and not on entering
        if open_network:
            self._given["open_network"] = True
        self._default_model = make_model(model, {})
        self._models = LRUCache[object, Model](_MODELS)
        self._surroundings = surroundings
        self._latest: Parts | None = None  # of the latest run
        self._loop: asyncio.AbstractEventLoop | None = None  # while it runs
        self._exit = AsyncExitStack()

    async def __aenter__(self) -> Self:
        if self._loop:
            raise TrustnodeError("this node is already running")
        host = self._surroundings.make_host()
        async with AsyncExitStack() as stack:
            stack.callback(host.close)
            config, network = await host.offload(partial(self._choose_network, self._given))
            running = run_peer(self.data_dir, config, network, host)
            peer = await stack.enter_async_context(running)
            opening = open_parts(peer, self.data_dir, self._default_model)
            self._latest = await stack.enter_async_context(opening)
            self._exit = stack.pop_all()
        self._loop = asyncio.get_running_loop()
        return self

    async def __aexit__(self, *error: object) -> None:
        self._check_loop()
        self._loop = None
        await self._exit.aclose()

    if not TYPE_CHECKING:  # a type checker is right to refuse a plain `with`

        def __enter__(self) -> Self:
            raise WrongUse(
                "a Node needs `async with`; a program without asyncio uses `with SyncNode(...)`"
            )

        def __exit__(self, *error: object) -> None: ...

    @property
    def id(self) -> str:
        """Gives the peer ID in hex, which is this node's name as a rater and as a subject."""
        return self.peer.identity.name

    @property
    def address(self) -> str:
        """Gives the `host:port` from which other nodes can bootstrap."""
        return show(self.peer.address)

    def status(self) -> Status:
        """Returns the node's health as JSON data. Its `problem` says why it is alone, if it is."""
        return self.monitor.status()

    # Ratings

    async def report(
        self,
        subject: str,
        score: float,
        *,
        context: str = DEFAULT_CONTEXT,
        at: float | None = None,
        rate: float | None = None,
        place: str | None = None,
        cause: str | None = None,
        lasting: bool = False,
        private: bool = False,
        keep: bool = False,
    ) -> Receipt:
        """Records how a dealing went, publishes the rating, and returns a Receipt.

        `score` runs from 0, bad, to 1, good. `context` is the kind of service, and `at` the time.
        STTM uses `rate`, in bytes a second, and `place`. `cause` is corrupt, drain, fake, spam,
        manual or other. A `lasting` bad rating blocks until it is retracted. A `private` good one
        stays here until you publish a rating of the subject. Old ratings of addresses are pruned,
        unless `keep` is set. Raises InvalidInput if the node's key is revoked.
        """
        parts = self._on_loop
        weight = parts.profile.presence.weight(place)
        when = self.peer.host.time() if at is None else at
        rating = make_rating(self.id, subject, score, context, when, rate, weight, cause, lasting)
        with self._timed("report"):
            dated = at is not None
            return await parts.reporting.report(rating, dated=dated, private=private, keep=keep)

    async def retract(self, subject: str, *, context: str | None = None) -> list[Receipt]:
        """Takes back your ratings of `subject`, in one `context` or in all.

        Returns a Receipt for each context in which you had rated it.
        """
        return await self._on_loop.reporting.retract(subject, context)

    async def ratings(self, *, context: str | None = None) -> list[OwnRating]:
        """Returns your ratings that stand, in one `context` or in all, oldest first."""
        return await self._on_loop.reporting.ratings(context)

    async def revoke(self) -> bool:
        """Ends this node's key for good, as after a leak. Returns False if that is sent later."""
        return await self._on_loop.peer.rater.revoke()

    # Trust

    async def trust(
        self,
        subject: str,
        *,
        model: str | Model | None = None,
        context: str = DEFAULT_CONTEXT,
        at: float | None = None,
        **parameters: object,
    ) -> Trust:
        """Returns how far this node trusts `subject`, by the ratings in `context`.

        `model` replaces the node's model, and further keywords are its parameters. `at` ages the
        ratings to another time. If managers are out of reach, the Trust is not `complete`.
        """
        return (await self.rank([subject], model=model, context=context, at=at, **parameters))[0]

    async def rank(
        self,
        subjects: Iterable[str],
        *,
        model: str | Model | None = None,
        context: str = DEFAULT_CONTEXT,
        at: float | None = None,
        **parameters: object,
    ) -> list[Trust]:
        """Returns a Trust for each distinct subject, best first. It takes the keywords of `trust`.

        Subjects on the allow list come first, and those on the deny list last.
        """
        queries = self._on_loop.queries
        with self._timed("trust"):
            return await queries.rank(subjects, self.model(model, parameters), context, at)

    async def choose(
        self,
        subjects: Iterable[str],
        *,
        strategy: str = "best",
        model: str | Model | None = None,
        context: str = DEFAULT_CONTEXT,
        at: float | None = None,
        **parameters: object,
    ) -> str:
        """Returns the "best" subject, or with `strategy` "proportional" draws one by its trust.

        It takes the keywords of `trust`. Raises InvalidInput if there is none that is not denied.
        """
        check_strategy(strategy)
        answers = await self.rank(subjects, model=model, context=context, at=at, **parameters)
        return pick(answers, strategy, self.peer.host.random)

    def record_stay(self, place: str, seconds: float) -> None:
        """Records, for STTM, that you spent `seconds` at `place`. This stays on the node."""
        self.parts.profile.record_stay(place, seconds)

    def record_encounter(self, subject: str, place: str, seconds: float) -> None:
        """Records that `subject` was near for `seconds` of your stays. This stays on the node."""
        self.parts.profile.record_encounter(subject, place, seconds)

    # Members

    async def invite(
        self,
        uses: int = 1,
        expires: float = WEEK,
        *,
        anywhere: bool = False,
        addresses: Iterable[str] = (),
    ) -> str:
        """Returns an invitation that admits `uses` nodes within `expires` seconds.

        With `anywhere`, this node and its guests look for members in BitTorrent's public DHT.
        `addresses` are HOST:PORT, in place of those that the node finds for the guest to call.
        """
        invited = await self.invitation(uses, expires, anywhere=anywhere, addresses=addresses)
        if self.peer.config.is_open:
            log.warning("%s", OPEN_WARNING)
        return invited["invite"]

    async def cancel_invitations(self, invitation: str | None = None) -> int:
        """Cancels that `invitation` of yours, or all. Returns how many could still be used."""
        membership = self._on_loop.peer.membership
        ticket = None if invitation is None else read_invitation(invitation).ticket
        return await membership.cancel(ticket)

    async def join(self, invitation: str, *, new_key: bool = False) -> bool:
        """Joins by an invitation. Returns False if no member has answered; it then keeps trying.

        A node that is a member already keeps its place, and only takes the addresses.
        Raises InvalidInput if a member refuses it, or if this node belongs to another network.
        `new_key` says that the invitation is to this node's network, whose key has changed.
        """
        peer = self._on_loop.peer
        given = self._given | {"invitation": read_invitation(invitation)}
        config, network = await peer.host.offload(partial(self._choose_network, given, new_key))
        if (config.network, config.identity_work) != (
            peer.config.network,
            peer.config.identity_work,
        ):
            raise InvalidInput(
                f"the invitation is to the network {config.network!r} with {config.identity_work} "
                "bits of identity work, and the node runs with others; stop it, and join then"
            )
        await peer.join(config, network)
        self._given = given
        return peer.membership.is_member

    async def members(self) -> list[MemberInfo]:
        """Returns who is in the community, this node too, as JSON data."""
        return await members_of(self._on_loop)

    async def expel(self, member: str) -> list[str]:
        """Shuts out a `member`, with all that it invited. Returns their IDs.

        Raises InvalidInput unless this node is its inviter or an owner, and the member is no owner.
        """
        return await self._on_loop.peer.membership.expel(self.id_of(member))

    # Friends

    @property
    def pinned(self) -> frozenset[str]:
        """Holds the IDs of the raters that you pin or vouch for."""
        return self._started.friends.pinned

    def pin(self, rater: str) -> None:
        """Makes this node believe `rater`'s ratings. Nobody else learns of it."""
        self.parts.friends.pin(rater)

    def unpin(self, rater: str) -> None:
        """Stops believing `rater`, and withdraws a vouch for it."""
        self.parts.friends.unpin(rater)

    async def vouch(self, rater: str) -> bool:
        """Pins `rater` in public, so that your friends hear it too. Returns False if sent later."""
        self._on_loop.peer.rater.check_key()
        self.parts.friends.set_vouch(rater, True)
        return await self.peer.rater.publish_bulletin()

    async def unvouch(self, rater: str) -> bool:
        """Withdraws your vouch for `rater`. Returns False if that is sent later."""
        self._on_loop.friends.set_vouch(rater, False)
        return await self.peer.rater.publish_bulletin()

    async def friends(self) -> list[FriendInfo]:
        """Returns the raters whose accusations reach you, and the silenced ones, as JSON data."""
        return describe_friends(await self.heard_friends(), self.parts.friends)

    async def accept(self, rater: str) -> int:
        """Lets in `rater`'s bans that were held because many came at once. Returns how many."""
        await self.heard_friends()  # so that its ID is known
        return await self.parts.bans.accept(self.id_of(rater))

    @property
    def names(self) -> dict[str, str]:
        """Maps the IDs of peers to your names for them."""
        return dict(self._started.friends.names)

    def name(self, rater: str, name: str | None) -> None:
        """Gives `rater` a name that no other has, which stays on this node. None removes it."""
        self.parts.friends.set_name(rater, name)

    # Blocking

    async def blocked(
        self, subject: str, *, context: str | None = None, at: float | None = None
    ) -> Ruling:
        """Returns a Ruling on whether to refuse `subject`, now or `at` another time.

        It rests on your lists, your ratings and your copy of friends' bulletins, and sends nothing.
        With no `context`, the ratings in both bittorrent and default count.
        """
        return await self._on_loop.bans.rule(subject, context, at)

    async def blocklist(self, *, context: str | None = None) -> Sequence[Ruling]:
        """Returns a Ruling for each address or range that `blocked` refuses, in order.

        It is a list, unless it is very long: its rulings are then made as they are read. While
        managers are out of reach, what friends last said stands in, and is not `complete`.
        """
        blocks = await self.block_list(context=context)
        return await self.peer.host.offload(blocks.as_list_if_short)

    @property
    def lists(self) -> list[ListEntry]:
        """Holds the entries of the allow and deny lists that have not expired."""
        return self.parts.bans.lists.current()

    def allow(
        self, target: str, *, note: str = "", expires: float | None = None
    ) -> list[ListEntry]:
        """Prefers, and never blocks, a subject, an address or a range. Returns its entries.

        `note` says why, and `expires` is the time at which the entries end.
        """
        self.parts.bans.lists.add(ALLOW, target, note, expires)
        return self.entries_of(target)

    def deny(self, target: str, *, note: str = "", expires: float | None = None) -> list[ListEntry]:
        """Always blocks, and never chooses, `target`. Arguments and result are those of `allow`."""
        self.parts.bans.lists.add(DENY, target, note, expires)
        return self.entries_of(target)

    def unlist(self, target: str, *, only: str | None = None) -> list[ListEntry]:
        """Takes `target` off the allow and deny lists, and returns the entries that it removed.

        `only` names one list. Raises InvalidInput if that list does not have the target.
        """
        entries = [entry for entry in self.entries_of(target) if only in (None, entry.list)]
        if only and not entries:
            raise InvalidInput(f"{normalise_subject(target)} is not an entry of the {only} list")
        for name in [entry.target for entry in entries] if only else [target]:
            self.parts.bans.lists.remove(name)
        return entries

    async def subscribe(
        self, source: str | os.PathLike[str], *, encoding: str | None = None
    ) -> Subscription:
        """Blocks what the list at a URL or in a file holds, or refreshes it. Returns its state.

        `encoding` overrules the detected one. Raises TrustnodeError if a new list cannot be read.
        """
        return await self._on_loop.bans.subscriptions.subscribe(source, encoding=encoding)

    async def unsubscribe(self, source: str | os.PathLike[str]) -> None:
        """Drops the subscription that has this source or name, with all its entries."""
        await self._on_loop.bans.subscriptions.unsubscribe(source)

    async def subscriptions(self) -> list[Subscription]:
        """Returns the state of each subscribed list as JSON data: its counts, and any problem."""
        return self._on_loop.bans.subscriptions.all()

    async def record_honest(self, addresses: Iterable[str]) -> None:
        """Records that these IP addresses dealt honestly, so a block of their range spares them.

        It is for dealings that earn no rating, such as a download from you. It stays on this node.
        """
        await self._on_loop.bans.record_honest(addresses)

    async def standing(self, address: str | None = None) -> Standing:
        """Returns who accuses an IP address, and why, as JSON data.

        By default it is the address that peers see. Raises NetworkError if none has told us that.
        """
        return await standing_of(self._on_loop, address)

    # What follows serves trustnode's own API, commands and adapters, and may change.

    @property
    def parts(self) -> Parts:
        if not self._loop:
            raise TrustnodeError(f"the node is not running: {_HOW}")
        return self._started

    @property
    def peer(self) -> Peer:
        return self._started.peer

    @property
    def monitor(self) -> Monitor:
        return self.parts.monitor

    @property
    def vouched(self) -> frozenset[str]:
        return self._started.friends.vouched

    def entries_of(self, target: str) -> list[ListEntry]:
        return self.parts.bans.lists.named(target)

    def id_of(self, rater: str) -> str:
        """Returns the peer ID that a name or some digits stand for."""
        return self.parts.friends.id_of(rater)

    def peers(self) -> list[PeerInfo]:
        """Returns the live contacts, nearest first."""
        return self.monitor.peers()

    async def heard_friends(self) -> list[Friend]:
        """Returns the friends with their opinions, once their bulletins are up to date."""
        return list((await self._on_loop.bans.following.refresh()).friends.values())

    def model(self, model: str | Model | None, parameters: Mapping[str, object]) -> Model:
        """Returns the same object for the same choice, so that what a model remembers is kept."""
        model = self._default_model if model is None else model
        if parameters or not isinstance(model, str):
            made = make_model(model, parameters)
            return self._models.setdefault((type(made), repr(made)), made) if parameters else made
        return self._models.get(model) or self._models.setdefault(model, make_model(model, {}))

    async def assess(
        self, subject: str, *, model: Model, context: str | None, at: float | None
    ) -> dict[str, Any]:
        """Returns the fields of a Trust. An address has its Ruling and our evidence before them.

        If an address has no ratings, those of its host in the context bittorrent stand in.
        """
        asked = DEFAULT_CONTEXT if context is None else context
        trust = await self.trust(subject, model=model, context=asked, at=at)
        if not (network := network_of(subject)):
            return asdict(trust)
        if not trust.raters:
            host = subject_of(host_of(network) or network)
            other = await self.trust(host, model=model, context=context or BITTORRENT, at=at)
            if other.raters:
                trust, asked = other, context or BITTORRENT
        ruling = await self.blocked(subject, context=context, at=at)
        fields = asdict(ruling)
        why = {key: fields[key] for key in ("blocked", "reason", "basis", "accusers", "until")}
        evidence = to_builtins(self.parts.review.of_address(ruling, at))
        return why | {"ban_evidence": evidence} | asdict(trust) | {"context": asked}

    async def evidence(self, address: str) -> list[BanEvidence]:
        """Returns the evidence of your own bans that bear on an address or a range."""
        return self.parts.review.of_address(await self.blocked(address))

    async def record_evidence(self, evidence: Evidence) -> None:
        """Keeps the evidence of a ban, on this node alone. The same evidence counts once."""
        self._on_loop.evidence.record(evidence)

    async def history(self, subject: str, *, context: str = DEFAULT_CONTEXT) -> Behaviour:
        """Returns what a subject's raters signed, before any model."""
        subject, context = canonical_subject(subject), canonical_context(context)
        reading = await self._on_loop.queries.read(normalise_subject(subject), context)
        return await self.peer.host.offload(
            lambda: summarise(subject, context, reading.history_set, reading.complete)
        )

    async def import_ratings(
        self, ratings: Iterable[PastRating], *, dry_run: bool = False
    ) -> Imported:
        """Records past ratings, all or none. Each counts once, however often it is imported."""
        return await self._on_loop.reporting.import_ratings(ratings, dry_run)

    async def block_list(self, *, context: str | None = None) -> BlockList:
        """Returns what `blocklist` does, in a form that can be searched and is never copied."""
        return await self._on_loop.bans.blocklist(context)

    async def unblock(self, subject: str, *, context: str | None = None) -> Unblocked:
        """Lets a subject back in: unlists it, retracts your accusation, or overrules the ban."""
        return await unblock(self._on_loop, subject, context)

    async def invitation(
        self,
        uses: int = 1,
        expires: float = WEEK,
        *,
        anywhere: bool = False,
        addresses: Iterable[str] = (),
    ) -> Invited:
        """Does as `invite`, and also returns the addresses, the terms and any warnings."""
        return await make_invitation(self._on_loop.peer, uses, expires, anywhere, addresses)

    @property
    def _started(self) -> Parts:
        """Returns the parts, even after closing."""
        if self._latest is None:
            raise TrustnodeError(f"the node has not started: {_HOW}")
        return self._latest

    @property
    def _on_loop(self) -> Parts:
        """Returns the parts, and raises WrongUse if the caller is on another event loop."""
        self._check_loop()
        return self.parts

    def _check_loop(self) -> None:
        if self._loop not in (None, asyncio.get_running_loop()):
            raise WrongUse(
                "this Node belongs to another event loop; to use a node from several threads or "
                "loops, use SyncNode"
            )

    def _choose_network(
        self, given: Mapping[str, Any], new_key: bool = False
    ) -> tuple[Config, Network]:
        around = self._surroundings
        written = written_in(self.data_dir / SETTINGS_FILE) if around.reads_settings else {}
        settings = {**written, **given}
        return choose_network(
            self.data_dir, settings, around.usual_listen, new_key or around.new_key
        )

    @contextmanager
    def _timed(self, operation: str) -> Iterator[None]:
        """Times a call, and raises TrustnodeError if the node was closed under it."""
        parts = self.parts
        try:
            with parts.peer.stats.timing(operation):
                yield
        except Exception:
            if self._loop and self._latest is parts:
                raise
        if not (self._loop and self._latest is parts):
            raise TrustnodeError(f"the node was closed during {operation}")
