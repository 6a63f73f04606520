"""Finding out whether others can reach this node, and acting as a client while they cannot.

Invariants:
- One probe that arrives makes a server. Silence, loss and older peers change nothing.
- It takes a *witness* to make a client: a live server that will go on serving, and whose probes
  were all missed. So two nodes never step down for each other.
- One witness is enough only if no other helper is still to answer, and no stranger has called us.
- Only the peers that are farthest out are asked: a neighbour on the LAN proves nothing to others.
- A first node and one that advertises an address are servers: their owners say where to call.
"""

import asyncio
import logging
from collections.abc import Callable, Sequence

from attrs import define
from cachetools import FIFOCache

from overlay import limits
from overlay.config import Config
from overlay.dht.company import Company
from overlay.dht.service import Dht
from overlay.host import Host
from overlay.tasks import Tasks, each
from overlay.transport.contact import Contact
from overlay.transport.links import Link, Links
from overlay.transport.probes import Probes, Trial
from protocols.reasons import Reason

log = logging.getLogger("trustnode")

UNREACHABLE = (
    "other nodes cannot reach it, as behind NAT or a firewall; it rates and reads as usual, "
    "and serves again once its UDP port is open, or is named in `advertise`"
)

_HELPERS = 4
_MISSES = 10  # with half of all packets lost, under one check in 10,000 errs
_MISSES_AGAIN = 2  # for a client, which looks only for good news
_HEAD_START = 0.2  # of each helper over the next: for most servers one request settles it
_JOINING = 0.5  # after the first contact, for the others to be met
_LATE = 0.5  # for the last probes to arrive
_SOON = 0.5  # the first pause while in doubt; it doubles
_AFTER_A_CHANGE = 30.0  # likewise
_INTERVAL = 600.0
_ALONE_INTERVAL = 5.0  # it sends nothing then
_CALLER_SILENCE = 60.0  # a node that is alone greets its bootstrap peers more often than this
_TELLINGS = 5
_TOLD_AT_ONCE = 64


@define(slots=False)
class Reach:
    _probes: Probes
    _links: Links
    _company: Company
    _dht: Dht
    _config: Config
    _host: Host
    _tasks: Tasks

    def __attrs_post_init__(self) -> None:
        self.watchers: list[Callable[[], None]] = []  # told when it becomes a client or a server
        self._now = asyncio.get_running_loop().time
        self._proven = False  # by the latest check, which is over
        self._settled = False  # no newcomer's word is needed
        self._lone_witness: bytes | None = None  # while in doubt; the next check asks it again
        self._pause = _SOON
        self._asked = FIFOCache[bytes, Reason | None](limits.MAX_LINKS)  # by boot: any failure
        self._wake = self._tasks.repeat(self._step, _ALONE_INTERVAL)

    def is_steady(self) -> bool:
        return self._proven or self._is_exempt

    def resume(self, unreachable: bool) -> None:
        """Start as the last run ended, so that peers do not list us anew at each start."""
        self._links.unreachable = unreachable and not self._is_exempt

    def on_company(self) -> None:
        live = self._company.table.live.values()
        if not live:
            self._settled = False  # we may be back with another address
            self._asked.clear()
        if not (self._settled or (live and all(one.boot in self._asked for one in live))):
            self._wake.set()

    @property
    def _is_exempt(self) -> bool:
        return self._company.is_first or self._config.advertise is not None

    async def _step(self) -> float:
        if self._is_exempt:
            self._settled = True
            self._become(client=False)
        elif self._company.table.live:
            self._pause = min(2 * self._pause, _INTERVAL)
            await self._check()
            return self._pause
        elif self._links.unreachable:
            if not self._heard_within(_CALLER_SILENCE, lambda link: link.peer.client):
                return _ALONE_INTERVAL
            self._become(client=False)  # clients reach us, and there is no other server
        self._pause = _SOON / 2
        return _INTERVAL

    async def _check(self) -> None:
        self._proven = False
        if not self._asked:
            await asyncio.sleep(_JOINING)
        arrived = asyncio.Event()
        rounds = _MISSES_AGAIN if self._links.unreachable else _MISSES
        able = self._able_helpers()
        self._host.random.shuffle(able)
        able.sort(key=lambda helper: helper.id != self._lone_witness)
        with self._probes.trials(able[:_HELPERS], arrived) as trials:

            async def run(place: int) -> None:
                await asyncio.sleep(place * _HEAD_START)
                await self._probes.run(trials[place], rounds)

            await each(range(len(trials)), run, _HELPERS)
            if not arrived.is_set():
                await asyncio.sleep(_LATE)
        self._asked.update((trial.helper.boot, trial.failure) for trial in trials)
        was_settled = self._settled
        self._settled = arrived.is_set() or self._links.unreachable or self._convinces(trials)
        if self._settled:
            self._lone_witness = None
            self._proven = arrived.is_set()
            self._pause = _INTERVAL if self._proven else max(self._pause, _AFTER_A_CHANGE)
            self._become(client=not self._proven)
        elif was_settled:
            self._pause = _SOON

    def _able_helpers(self) -> list[Contact]:
        live = self._company.table.live.values()
        widest = max((contact.place.scope for contact in live), default=None)
        return [
            contact
            for contact in live
            if contact.place.scope == widest
            and self._asked.get(contact.boot) is not Reason.UNKNOWN_OPERATION
        ]

    def _convinces(self, trials: Sequence[Trial]) -> bool:
        """Whether the probes that did not arrive show that we cannot be reached."""
        live = self._company.table.live
        witnesses = [
            trial.helper
            for trial in trials
            if trial.misses >= _MISSES and trial.steady and trial.helper.long_id in live
        ]
        if len(witnesses) != 1:
            return bool(witnesses)
        (witness,) = witnesses

        def is_stranger(link: Link) -> bool:
            as_far_out = link.contact.place.scope >= witness.place.scope
            called = link.contact.address in self._links.called
            return as_far_out and not called and link.contact.id != witness.id

        # Peers that came amid the check get their say, but only once: more may keep coming.
        newcomers = any(helper.boot not in self._asked for helper in self._able_helpers())
        postponed = newcomers and self._lone_witness is None
        self._lone_witness = witness.id
        failed = any(trial.failure for trial in trials)
        return not (postponed or failed or self._heard_within(limits.LINK_IDLE, is_stranger))

    def _heard_within(self, seconds: float, fits: Callable[[Link], bool]) -> list[Link]:
        since = self._now() - seconds
        return [
            link for link in self._links.by_address.values() if link.heard > since and fits(link)
        ]

    def _become(self, client: bool) -> None:
        if client == self._links.unreachable:
            return
        self._links.unreachable = client
        if client:
            log.info("this node acts as a client: %s", UNREACHABLE)
        else:
            log.info("this node serves again: other nodes can reach it")
        for watcher in self.watchers:
            watcher()
        told = self._heard_within(limits.LINK_IDLE, lambda link: True)
        self._tasks.spawn(each([link.contact for link in told], self._tell, _TOLD_AT_ONCE))

    async def _tell(self, contact: Contact) -> None:
        """Any packet on an outdated link renews it, so a ping or two are enough."""
        for _ in range(_TELLINGS):
            link = self._links.by_address.get(contact.address)
            if link is None or not (link.finish or self._links.is_outdated(link)):
                return
            await self._dht.ping(contact)
            await asyncio.sleep(_SOON)
