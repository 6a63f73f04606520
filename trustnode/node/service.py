"""A running node's operations. `Node` and the HTTP API are two faces of this."""

from collections.abc import AsyncIterator, Iterable, Iterator, Mapping
from contextlib import asynccontextmanager, contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path

from cachetools import LRUCache

from overlay.addresses import Address
from overlay.config import Config
from overlay.host import Host
from overlay.peer import Peer, run_peer
from overlay.store.network import Network
from protocols.addresses import rated_as
from protocols.bans.policy import Policy
from protocols.errors import InvalidInput, NetworkError, TrustnodeError, shown
from protocols.hosts import names_a_host, shares_private
from protocols.models import make_model
from protocols.models.base import Model
from protocols.records.ratings import (
    DEFAULT_CONTEXT,
    canonical_context,
    canonical_subject,
    check_private,
    make_rating,
)
from trustnode.answers import Receipt, Trust, best_first, check_strategy, pick
from trustnode.blocking.blocker import Blocker
from trustnode.blocking.bulletins import Bulletins
from trustnode.blocking.first_hand import FirstHand
from trustnode.blocking.following import Following
from trustnode.blocking.lists import Lists
from trustnode.node.activity import Activity
from trustnode.node.behaviour import History, summarise
from trustnode.node.friends import Friend, Friends
from trustnode.node.housekeeping import Housekeeping
from trustnode.node.importing import Imported, import_entries
from trustnode.node.profile import Profile
from trustnode.node.queries import Queries
from trustnode.node.reporting import Reporting
from trustnode.node.standing import Standing, Standings
from trustnode.node.status import Monitor
from trustnode.ratings_file.own import PastRating
from trustnode.subscribing.subscriptions import Subscriptions, open_subscriptions

_MODELS = 16  # that are kept, with what they remember


@asynccontextmanager
async def run_service(
    directory: Path, config: Config, network: Network, model: Model, host: Host
) -> AsyncIterator["Service"]:
    """Starts a peer, and builds on it. What takes long to read is read on a thread."""
    async with (
        run_peer(directory, config, network, host) as peer,
        open_subscriptions(directory, config.network, host.time) as subscriptions,
    ):
        lists = await host.offload(partial(Lists, peer.notes, host.time))
        lists.respell()
        service = Service(directory, peer, model, lists, subscriptions)
        await service.load()
        try:
            yield service
        finally:
            service.running = False


class Service:
    def __init__(
        self,
        directory: Path,
        peer: Peer,
        model: Model,
        lists: Lists,
        subscriptions: Subscriptions,
    ) -> None:
        self.running = True
        self.directory = directory
        self.peer = peer
        self.lists = lists
        self.subscriptions = subscriptions
        self.monitor = Monitor(peer, model.name)
        self.profile = Profile(peer.notes, peer.host.time)
        self.activity = Activity(peer.notes, peer.host)
        self._me = me = peer.identity.name
        self._host = host = peer.host
        self._default_model = model
        self._models = LRUCache[object, Model](_MODELS)
        self.friends = friends = Friends(me, peer.notes, peer.card, self._peers_met)

        network = peer.config.network
        self._policy = policy = Policy(me, shares_private(network))
        self._bulletins = Bulletins(policy, network, peer.reader, peer.followed, peer.notes, host)
        self.first_hand = FirstHand(policy, peer.own, peer.reader, peer.notes, host, peer.tasks)
        self.following = following = Following(
            policy, self._bulletins, peer.news, peer.notes, host, peer.tasks
        )
        self.blocker = Blocker(
            policy=policy,
            following=following,
            lists=lists,
            subscribed=lambda: subscriptions.subscribed,
            notes=peer.notes,
            dating=peer.dating,
            company=peer.company,
            dht=peer.dht,
            host=host,
        )

        solved = peer.results.solved if peer.config.solve_fctrust else None
        self._queries = queries = Queries(
            me, peer.own, self.profile, friends, following, peer.reader, peer.dating, host, solved
        )
        peer.journal.watchers.append(queries.on_rating)

        self._standings = Standings(network, queries.read, peer.reader, host)
        rater = peer.outbox, peer.poster, peer.journal, peer.own, peer.log, peer.card
        self.reporting = Reporting(
            *rater, self.first_hand.on_accusation, peer.upkeep.diagnosis, host
        )
        kept = peer.pruning, peer.own, self.profile, lists, peer.notes
        housekeeping = Housekeeping(*kept, peer.company, host, peer.tasks)
        housekeeping.watchers += [peer.own.forget, peer.outbox.forget, queries.forget]
        if peer.card.revoked:  # the last run may have ended before it was done
            peer.tasks.spawn(self.reporting.revoke())

    async def load(self) -> None:
        """Fills the block policy from the store, on a thread, and then keeps it current."""
        self._policy.choose(self.friends.pins, self.friends.vouched)
        self._policy.judge.rename(self.friends.names)
        await self.first_hand.load()
        await self._host.offload(self._bulletins.load)
        self.first_hand.start()
        self.friends.watchers.append(self._on_friends)
        self.peer.card.watchers.append(self._on_friends)
        self.following.start()
        self._on_friends()

    async def report(
        self,
        subject: str,
        score: float,
        context: str = DEFAULT_CONTEXT,
        at: float | None = None,
        rate: float | None = None,
        place: str | None = None,
        cause: str | None = None,
        lasting: bool = False,
        private: bool = False,
        keep: bool = False,
    ) -> Receipt:
        weight = self.profile.presence.weight(place)
        when = self._host.time() if at is None else at
        rating = make_rating(self._me, subject, score, context, when, rate, weight, cause, lasting)
        check_private(rating, private)
        with self._call("report"):
            return await self.reporting.report(rating, at is not None, private, keep)

    async def set_vouch(self, rater: str, vouched: bool) -> bool:
        """True if the managers have it."""
        if vouched:
            self.reporting.check_key()
        self.friends.set_vouch(rater, vouched)
        return await self.reporting.post()

    async def web(self) -> list[Friend]:
        return self.friends.describe((await self.following.refresh()).friends.values())

    async def accept(self, rater: str) -> int:
        """Returns how many bans it has let in."""
        policy = await self.following.refresh()
        accepted = policy.accept(self.friends.id_of(rater))
        for friend in accepted:
            self._bulletins.remember(friend)
        return sum(accepted.values())

    async def standing(self, address: str | None) -> Standing:
        """By default, of the address from which our peers see us come."""
        address = await self.peer.dht.seen_as() if address is None else address
        if address is None:
            raise NetworkError("no peer has told us our address; name it")
        subject = rated_as(canonical_subject(address, "address"))
        if not names_a_host(subject):
            raise InvalidInput(f"{shown(address)} is not one IP address")
        return await self._standings.of(subject)

    async def import_ratings(self, ratings: list[PastRating], dry_run: bool = False) -> Imported:
        self.reporting.check_key()
        await self.peer.dating.check()
        return await import_entries(self._me, self._host.time(), self.peer.outbox, ratings, dry_run)

    def model(self, model: str | Model | None, parameters: Mapping[str, object]) -> Model:
        """The same object for the same choice, so that what a model remembers is found again."""
        model = self._default_model if model is None else model
        if parameters or not isinstance(model, str):
            made = make_model(model, parameters)
            return self._models.setdefault((type(made), repr(made)), made) if parameters else made
        return self._models.get(model) or self._models.setdefault(model, make_model(model, {}))

    async def rank(
        self, subjects: Iterable[str], model: Model, context: str, at: float | None
    ) -> list[Trust]:
        with self._call("trust"):
            answers = await self._queries.ask(subjects, model, context, at)
        return best_first(map(self._listed, answers))

    async def choose(
        self, subjects: Iterable[str], strategy: str, model: Model, context: str, at: float | None
    ) -> str:
        check_strategy(strategy)
        return pick(await self.rank(subjects, model, context, at), strategy, self._host.random)

    async def history(self, subject: str, context: str = DEFAULT_CONTEXT) -> History:
        """What a subject's raters signed, before any model."""
        subject = canonical_subject(subject)
        context = canonical_context(context)
        ((shelf, complete, _),) = await self._queries.read([subject], context)
        return await self._host.offload(partial(summarise, subject, context, shelf, complete))

    async def resolve(self, address: Address) -> list[Address]:
        return await self._host.resolve(address)

    def _peers_met(self) -> list[str]:
        peers = [peer["id"] for peer in self.monitor.peers()]
        return [*self.peer.reader.raters, *self._policy.friends, *peers]

    def _on_friends(self) -> None:
        self._policy.choose(self.friends.pins, self.friends.vouched)
        self._policy.judge.rename(self.friends.names)
        self.following.expect_new_friends()

    def _listed(self, trust: Trust) -> Trust:
        entry = self.lists.match(trust.subject, self._host.time())
        return replace(trust, listed=entry.list) if entry and not entry.is_pardon else trust

    @contextmanager
    def _call(self, operation: str) -> Iterator[None]:
        """Times a call, and says so if the node was closed under it."""
        try:
            with self.peer.stats.timing(operation):
                yield
        except Exception:
            if self.running:
                raise
        if not self.running:
            raise TrustnodeError(f"the node was closed during {operation}")
