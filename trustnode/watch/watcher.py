"""The watcher: one loop follows the client and bans in it, while others talk to the node.

Neither side waits for the other. While the node is away the bans stand and peers are still counted;
while the client is away the watcher waits for it.
"""

import asyncio
import logging
from collections.abc import Awaitable, Callable, Set
from functools import lru_cache
from time import monotonic

from overlay.tasks import Tasks
from protocols.addresses import rated_as
from protocols.drain.detector import Look, place_of
from protocols.drain.signs import Signs
from protocols.errors import TrustnodeError
from protocols.hosts import shares_private
from trustnode.api.remote import Remote
from trustnode.draining.honest_hosts import HonestHosts
from trustnode.draining.sentry import Sentry
from trustnode.watch.client import Client, Enforced, LoginRefused, Refused, Replaced
from trustnode.watch.hand_bans import HandBans
from trustnode.watch.login import Login
from trustnode.watch.options import Options
from trustnode.watch.rulings import Rulings
from trustnode.watch.side_ratings import LocalBans, Thanks
from trustnode.watch.telling import Teller

ROUND = 2.0  # seconds
PEERS_A_ROUND = 1250  # a glance at more of them is followed by a longer rest
LONGEST_REST = 8.0
AFTER_REFUSAL = 30.0
AFTER_FAILED_BANS = 10.0

Step = Callable[[], Awaitable[None]]

log = logging.getLogger("trustnode.watch")


class Watcher:
    def __init__(
        self,
        client: Client,
        login: Login,
        node: Remote,
        teller: Teller,
        network: str,
        options: Options,
    ) -> None:
        record = client.record
        dry = options.dry_run
        self._client = client
        self._login = login
        self._options = options
        self._teller = teller
        self._rulings = Rulings(node, network)
        self._sentry = Sentry(node, network, record.folder / "drain.json", log, dry_run=dry)
        self._signs = Signs(options.check_progress, options.ban_client)
        self._local_bans = LocalBans(node, dry)
        self._thanks = Thanks(node)
        self._honest = HonestHosts(node)
        self._hand_bans = HandBans(node, record, shares_private(network), dry, self._read_list)
        self._users_bans: Set[str] | None = None
        self._unrated: set[str] = set()  # drainers' addresses, while the node cannot rate them
        self._connected = False
        self._has_enforced = False
        self._replaced = asyncio.Event()
        self._enforce_from = 0.0
        self._present: dict[str, set[str]] = {}  # the subjects of each torrent's peers

    async def connect(self) -> None:
        self._teller.connected(await self._client.connect())
        self._connected = True

    async def run(self) -> None:
        """Until it is cancelled. Raises Replaced if the client may be another one."""
        tasks = Tasks()
        try:
            self._wake_client = tasks.repeat(self._follow_client)
            self._wake_list = tasks.repeat(self._each_round(self._read_list))
            self._wake_ratings = tasks.repeat(self._each_round(self._rate))
            tasks.repeat(self._each_round(self._ask))
            tasks.repeat(self._each_round(self._save))
            await self._replaced.wait()
            raise Replaced
        finally:
            await tasks.close()
            await self._sentry.save()
            await self._attempt(self._save)

    async def _follow_client(self) -> float:
        """Returns how long to rest. Peers are followed even while no ban can be put in."""
        if error := await self._attempt(self._glance):
            self._connected = False
        elif monotonic() >= self._enforce_from and (error := await self._attempt(self._enforce)):
            self._connected = False
            self._enforce_from = monotonic() + AFTER_FAILED_BANS
        if isinstance(error, LoginRefused):
            await self._login.until_worth_trying()
            return 0.0
        if isinstance(error, Refused):
            return AFTER_REFUSAL
        peers = sum(map(len, self._present.values()))
        return min(LONGEST_REST, ROUND * max(1.0, peers / PEERS_A_ROUND))

    async def _attempt(self, step: Step) -> TrustnodeError | None:
        try:
            await step()
        except Replaced:
            self._replaced.set()
        except TrustnodeError as error:
            self._teller.problem(step.__name__, error)
            return error
        self._teller.problem(step.__name__, None)
        return None

    def _each_round(self, step: Step) -> Callable[[], Awaitable[float]]:
        async def attempt() -> float:
            await self._attempt(step)
            return ROUND

        return attempt

    async def _glance(self) -> None:
        if not self._connected:
            await self.connect()
        glance = await self._client.glance()
        self._teller.glanced(glance)
        self._present = {look.torrent: self._count(look) for look in glance.looks}
        if not self._options.dry_run:
            self._honest.note(glance.looks, glance.private_peers)
        if self._sentry.convicted:
            self._wake_ratings.set()
        await self._thanks.settle(self._client.wasted)
        if self._options.publish_bans or self._hand_bans.published:
            self._users_bans = await self._client.users_bans()

    def _count(self, look: Look) -> set[str]:
        givers = self._sentry.look(look).givers
        self._thanks.note(look.torrent, () if self._options.dry_run else givers)
        self._local_bans.note(self._sentry.judge_signs(self._signs, look))
        return {_subject_of(one.address) for one in look.connections if place_of(one.address)}

    async def _enforce(self) -> None:
        if not self._rulings.known:
            return
        if self._client.record.is_restored and not self._has_enforced:
            await self._hand_bans.recover(await self._client.users_bans())
        reasons = {
            subject: reason
            for peers in self._present.values()
            for subject in peers
            if (reason := self._rulings.meet(subject) or self._why_unrated(subject))
        }
        self._unrated = set(filter(self._why_unrated, self._unrated | reasons.keys()))
        wanted = self._rulings.wanted(self._client.holds)
        wanted.update(filter(self._client.holds, self._unrated))
        if self._users_bans is not None:
            wanted -= self._hand_bans.lifted(self._users_bans)
        if self._options.dry_run:
            done = Enforced(set(), {one for one in reasons if not self._client.holds(one)})
        else:
            intruders = {
                torrent: blocked
                for torrent, peers in self._present.items()
                if (blocked := peers & reasons.keys())
            }
            done = await self._client.enforce(wanted, intruders)
        self._has_enforced = True
        for subject in sorted(reasons.keys() - done.loose):
            self._teller.refused(subject, reasons[subject])
        loose = {self._rulings.listed_as(subject) or subject for subject in done.loose}
        self._teller.enforced(wanted, None if self._options.dry_run else done.lifted, loose)
        self._teller.problem("loose", done.advice)

    def _why_unrated(self, subject: str) -> str | None:
        place = place_of(subject.removeprefix("ip:")) if self._sentry.unrated else None
        return self._sentry.unrated.get(place.host) if place else None

    async def _save(self) -> None:
        await self._client.record.flush()

    async def _read_list(self) -> None:
        if await self._rulings.read_list():
            self._wake_client.set()

    async def _ask(self) -> None:
        if await self._rulings.ask():
            self._wake_client.set()

    async def _rate(self) -> None:
        if any([await self._sentry.act(), await self._local_bans.act()]):
            self._wake_list.set()
        await self._thanks.act()
        if await self._honest.act():
            self._wake_list.set()
        if self._users_bans is not None:
            await self._hand_bans.retract_lifted(self._users_bans)
            if self._options.publish_bans and self._has_enforced:  # which finds the doubtful bans
                await self._hand_bans.publish(self._users_bans, self._client.doubtful_bans)


_subject_of = lru_cache(maxsize=16_384)(rated_as)
