"""Requests and replies over links, with retries timed by each peer's round trips.

Every operation is idempotent, so a request is simply repeated until it is answered. A reply counts
only from the peer that was asked.
"""

import asyncio
from collections.abc import Callable, Sequence
from typing import Any, Protocol

import msgpack
from attrs import Factory, define, field
from cachetools import FIFOCache

from overlay import limits
from overlay.addresses import Address
from overlay.stats import Stats
from overlay.tasks import settle
from overlay.transport.contact import ANYONE, Contact
from overlay.transport.links import Link, Links
from overlay.transport.throttle import AddressThrottle
from protocols.reasons import Reason, Refused, reason_from
from protocols.wire.messages import Op, decode, reply_in, request_in

Reply = list[Any] | Refused
Respond = Callable[[Sequence[object]], None]
Handler = Callable[..., Sequence[object] | None]  # (asker, respond, *fields); None: responds later

_TRIES = 16  # the low bits of a request's number tell its tries apart, so each reply is timed
_FRESH = 5.0  # a link heard from this recently shows who is at its address
_FIRST_PATIENCE = 0.25
_GOODBYES = 512
_DISTANT = 0.04  # seconds for a round trip, from which waiting costs more than working
_REMEMBERED = 64  # requests, about, by which loss and distance are judged
_STALL = 0.01  # a timer later than this was held up by our own process


class Declined(Refused):
    """The reason is the peer's word, and no finding of ours."""


class _RoundTrip:
    """RFC 6298's estimator."""

    __slots__ = ("mean", "spread")

    def __init__(self, sample: float) -> None:
        self.mean = sample
        self.spread = sample / 2

    def add(self, sample: float) -> None:
        self.spread += (abs(sample - self.mean) - self.spread) / 4
        self.mean += (sample - self.mean) / 8


@define(eq=False)
class _Request:
    contact: Contact
    op: Op
    fields: Sequence[object]
    done: Callable[[Reply], None]
    slow: Callable[[], None] | None
    number: int
    deadline: float
    pause: float
    sent: list[float] = Factory(list)
    tries: int = 0
    due: float = 0.0  # of the next try
    link: Link | None = None
    timer: asyncio.TimerHandle = field(init=False)


class Listener(Protocol):
    def on_link(self, link: Link) -> None: ...
    def on_heard(self, link: Link) -> None: ...
    def on_silence(self, contact: Contact) -> None: ...


@define(slots=False)
class Rpc:
    _links: Links
    _me: Contact
    _stats: Stats
    _listener: Listener

    def __attrs_post_init__(self) -> None:
        self.work: Callable[[], float] = lambda: 0.0  # units so far; who causes it is charged
        self.loss = 0.0  # of the latest answered requests, the share that it took a repeat for
        self._loop = asyncio.get_running_loop()
        self._pack = msgpack.Packer().pack
        self._handlers: dict[int, Handler] = {}
        self._pending: dict[int, _Request] = {}
        self._dialling: dict[Address, dict[int, _Request]] = {}
        self._trips = FIFOCache[Address, _RoundTrip](limits.MAX_LINKS)
        self._usual: _RoundTrip | None = None
        self._throttle = AddressThrottle(limits.PUBLIC_REQUESTS, limits.PRIVATE_REQUESTS)
        self._quickest = 0.0  # the usual round trip, without the time spent in queues
        self._numbers = 0
        self._closed = False

    def handle(self, op: Op, handler: Handler) -> None:
        self._handlers[op] = handler

    async def call(self, contact: Contact, op: Op, *fields: object) -> list[Any]:
        """The reply's fields, of the operation's shape. Silence too raises `Refused`."""
        future: asyncio.Future[Reply] = self._loop.create_future()
        self.request(contact, op, fields, lambda reply: settle(future, reply))
        reply = await future
        if isinstance(reply, Refused):
            raise reply
        return reply

    def request(
        self,
        contact: Contact,
        op: Op,
        fields: Sequence[object],
        done: Callable[[Reply], None],
        slow: Callable[[], None] | None = None,
    ) -> None:
        """`done` is called once, and never from within. `slow` is, when an answer is overdue."""
        if self._closed:
            self._loop.call_soon(done, Refused(Reason.CLOSED))
            return
        if contact.id == self._me.id:
            self._loop.call_soon(self._ask_myself, op, fields, done)
            return
        self._stats.requests += 1
        self._numbers = (self._numbers + _TRIES) % 2**32
        deadline = self._loop.time() + limits.REQUEST_TIMEOUT
        pause = self._patience(contact.address)
        request = _Request(contact, op, fields, done, slow, self._numbers, deadline, pause)
        self._pending[request.number] = request
        self._try(request)

    @property
    def delivering(self) -> bool:
        return any(request.op in (Op.REPORT, Op.STORE) for request in self._pending.values())

    @property
    def round_trip(self) -> float:
        return self._usual.mean if self._usual else 0.0

    def width(self, least: int, most: int) -> int:
        """How much to do at once. On a quick network, more would only fill the buffers."""
        return min(max(int(most * self._quickest / _DISTANT), least), most)

    def close(self) -> None:
        """Tell those who may count on us, so that they repair at once."""
        for link in list(self._links.by_address.values())[-_GOODBYES:]:
            self._links.send(link, self._pack((Op.BYE, 0)))
        self._closed = True
        for request in list(self._pending.values()):
            self._finish(request, Refused(Reason.CLOSED))

    def _patience(self, address: Address) -> float:
        usual = self._usual
        if usual is None:
            return _FIRST_PATIENCE
        trip = self._trips.get(address, usual)
        patience = max(trip.mean + 4 * trip.spread, 1.5 * trip.mean, 2 * usual.mean)
        linked = address in self._links.by_address
        return min(max(patience, limits.MIN_PATIENCE) * (1 if linked else 2), 1.0)

    def _try(self, request: _Request) -> None:
        address = request.contact.address
        now = self._loop.time()
        link = self._links.by_address.get(address)
        silence = now - link.heard if link else float("inf")
        if link and silence < limits.LINK_IDLE and request.contact.id in (link.contact.id, ANYONE):
            self._transmit(request, link)
            dial = request.tries >= 2 and link.heard <= request.sent[0]  # it may have restarted
        elif silence < _FRESH:
            request.timer = self._loop.call_later(0, self._give_up, request, Reason.UNREACHABLE)
            return
        else:
            dial = True
        if dial:
            self._dialling.setdefault(address, {})[request.number] = request
            self._links.dial(address)
        request.due = min(now + request.pause, request.deadline)
        request.timer = self._loop.call_later(request.due - now, self._overdue, request)

    def _transmit(self, request: _Request, link: Link) -> None:
        if len(request.sent) < _TRIES:
            plain = self._pack((request.op, request.number + len(request.sent), *request.fields))
            request.sent.append(self._loop.time())
            self._links.send(link, plain, again=request.link is link)
            request.link = link

    def _overdue(self, request: _Request) -> None:
        now = self._loop.time()
        request.deadline += max(now - request.due - _STALL, 0.0)  # our stall is not its silence
        if now >= request.deadline - 0.001 and request.tries:
            self._stats.timeouts += 1
            self._give_up(request, Reason.TIMEOUT)
            return
        request.tries += 1
        request.pause = min(request.pause * 1.5, max(request.pause, 0.5))
        self._try(request)
        if request.tries == 1 and request.slow:
            request.slow()

    def _give_up(self, request: _Request, reason: Reason) -> None:
        link = self._links.by_address.get(request.contact.address)
        alive = link and link is request.link and link.heard > request.sent[0]
        if not alive:
            self._listener.on_silence(request.contact)
        self._finish(request, Refused(reason))

    def _finish(self, request: _Request, reply: Reply) -> None:
        if self._pending.pop(request.number, None) is None:
            return
        request.timer.cancel()
        if waiting := self._dialling.get(request.contact.address):
            waiting.pop(request.number, None)
            if not waiting:
                del self._dialling[request.contact.address]
        request.done(reply)

    def on_link(self, link: Link) -> None:
        self._listener.on_link(link)
        for request in self._dialling.pop(link.contact.address, {}).values():
            if request.contact.id in (link.contact.id, ANYONE):
                self._transmit(request, link)
            else:
                self._give_up(request, Reason.UNREACHABLE)

    def on_refusal(self, address: Address) -> None:
        for request in self._dialling.pop(address, {}).values():
            self._give_up(request, Reason.UNREACHABLE)

    def on_message(self, link: Link, plain: bytes) -> None:
        if self._closed:
            raise Refused(Reason.CLOSED)
        op, number, fields = decode(plain)
        self._listener.on_heard(link)
        if op in (Op.REPLY, Op.REFUSAL):
            self._on_reply(link, op, number, fields)
            return

        def respond(answer: Sequence[object]) -> None:
            self._links.send(link, self._pack((Op.REPLY, number, *answer)))

        address = link.contact.address
        before = self.work()
        try:
            if not self._throttle.allow(address, link.heard, 1 + len(plain) // 200):
                raise Refused(Reason.RATE_LIMITED)
            self._serve(link.contact, respond, op, fields)
        except Refused as refusal:
            self._links.send(link, self._pack((Op.REFUSAL, number, refusal.reason.encode())))
            raise
        if work := self.work() - before:
            self._throttle.allow(address, link.heard, work, spent=True)

    def _serve(self, asker: Contact, respond: Respond, op: int, fields: list[Any]) -> None:
        if op not in self._handlers:
            raise Refused(Reason.UNKNOWN_OPERATION)
        answer = self._handlers[op](asker, respond, *request_in(op, fields))
        if answer is not None:
            respond(answer)

    def _ask_myself(self, op: Op, fields: Sequence[object], done: Callable[[Reply], None]) -> None:
        try:
            if self._closed:
                raise Refused(Reason.CLOSED)
            self._serve(self._me, lambda answer: done(list(answer)), op, list(fields))
        except Refused as refusal:
            done(refusal)

    def _on_reply(self, link: Link, op: int, number: int, fields: list[Any]) -> None:
        attempt = number % _TRIES
        request = self._pending.get(number - attempt)
        if not (request and request.link and attempt < len(request.sent)):
            return  # usually the answer to a repeat
        if request.link.contact.id != link.contact.id:
            raise Refused(Reason.UNASKED_REPLY)
        self._time(request.contact.address, link.heard - request.sent[attempt])
        self.loss += ((attempt > 0) - self.loss) / _REMEMBERED
        reply: Reply
        try:
            if op == Op.REFUSAL:
                raise Declined(reason_from(fields[0] if fields else None))
            reply = reply_in(request.op, fields)
        except Refused as refusal:
            reply = refusal
        self._finish(request, reply)

    def _time(self, address: Address, sample: float) -> None:
        if trip := self._trips.get(address):
            trip.add(sample)
        else:
            self._trips[address] = _RoundTrip(sample)
        if self._usual:
            self._usual.add(sample)
        else:
            self._usual = _RoundTrip(sample)
            self._quickest = sample
        mean = self._usual.mean
        self._quickest = min(mean, self._quickest + (mean - self._quickest) / _REMEMBERED)
