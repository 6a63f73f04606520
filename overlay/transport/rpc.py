"""Requests and replies over links, with retries timed by each peer's round trips.

Every operation is idempotent, so a request is simply repeated until it is answered. A reply counts
only from the peer that was asked.
"""

import asyncio
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, Protocol

import msgpack
from attrs import Factory, define

from overlay import limits
from overlay.addresses import Address
from overlay.stats import Stats
from overlay.tasks import settle
from overlay.transport.contact import ANYONE, Contact
from overlay.transport.links import Link, Links
from overlay.transport.stopwatch import STALL, Stopwatch
from overlay.transport.throttle import AddressThrottle
from overlay.transport.timing import Timing
from overlay.transport.window import Turn, Window
from protocols.reasons import Reason, Refused, reason_from
from protocols.wire.messages import Op, decode, reply_in, request_in

Reply = list[Any] | Refused
Respond = Callable[[Sequence[object]], None]
Handler = Callable[..., Sequence[object] | None]  # (asker, respond, *fields); None: responds later

_TRIES = 16  # the low bits of a request's number tell its tries apart, so each reply is timed
_FRESH = 5.0  # a link heard from this recently shows who is at its address
_GOODBYES = 512
_LONG_REPLIES = (Op.FIND, Op.TAGS, Op.GET)


class Declined(Refused):
    """The reason is the peer's word, and no finding of ours."""


@define(eq=False)
class _Request:
    contact: Contact
    op: Op
    fields: Sequence[object]
    done: Callable[[Reply], None]
    slow: Callable[[], None] | None
    is_wanted: Callable[[], bool]
    number: int
    deadline: float = 0.0  # by the stopwatch
    pause: float = 0.0
    sent: list[float] = Factory(list)
    tries: int = 0
    tried: float = 0.0  # when it last was
    in_window: bool = False
    replies_at_sending: int = 0  # that the window had seen
    link: Link | None = None
    timer: asyncio.TimerHandle | None = None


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
        self.timing = Timing()
        self._loop = asyncio.get_running_loop()
        self.window = Window()
        self.stopwatch = Stopwatch(lambda: bool(self._pending))
        self._pack = msgpack.Packer().pack
        self._handlers: dict[int, Handler] = {}
        self._pending: dict[int, _Request] = {}
        self._dialling: dict[Address, dict[int, _Request]] = {}
        self._throttle = AddressThrottle(limits.PUBLIC_REQUESTS, limits.PRIVATE_REQUESTS)
        self._numbers = 0
        self._closed = False

    def handle(self, op: Op, handler: Handler) -> None:
        self._handlers[op] = handler

    async def call(
        self, contact: Contact, op: Op, *fields: object, turn: Turn = Turn.REQUEST
    ) -> list[Any]:
        """The reply's fields, of the operation's shape. Silence too raises `Refused`."""
        future: asyncio.Future[Reply] = self._loop.create_future()
        self.request(
            contact, op, fields, partial(settle, future), None, turn, lambda: not future.done()
        )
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
        turn: Turn = Turn.REQUEST,
        is_wanted: Callable[[], bool] = lambda: True,
    ) -> None:
        """`done` is called once, and never from within. `slow` is, when an answer is overdue.

        One with a long reply waits its `turn` in the window, and goes if it still `is_wanted`.
        """
        if self._closed:
            self._loop.call_soon(done, Refused(Reason.CLOSED))
            return
        if contact.id == self._me.id:
            self._loop.call_soon(self._ask_myself, op, fields, done)
            return
        self._stats.requests += 1
        self._numbers = (self._numbers + _TRIES) % 2**32
        request = _Request(contact, op, fields, done, slow, is_wanted, self._numbers)
        self._pending[request.number] = request
        if op in _LONG_REPLIES:
            self._queue(request, limits.REQUEST_TIMEOUT, turn)
        else:
            self._start(request, limits.REQUEST_TIMEOUT)

    @property
    def delivering(self) -> bool:
        return any(request.op in (Op.REPORT, Op.STORE) for request in self._pending.values())

    def close(self) -> None:
        """Tell those who may count on us, so that they repair at once."""
        for link in list(self._links.by_address.values())[-_GOODBYES:]:
            self._links.send(link, self._pack((Op.BYE, 0)))
        self._closed = True
        for request in list(self._pending.values()):
            self._finish(request, Refused(Reason.CLOSED))

    def _patience(self, address: Address) -> float:
        return self.timing.patience(address, address in self._links.by_address)

    def _queue(self, request: _Request, seconds: float, turn: Turn) -> None:
        """The time that it waits for room is not taken from the `seconds` that the peer has."""

        def send() -> int:
            if request.number not in self._pending or self._closed:
                return 0
            if not request.is_wanted():
                self._finish(request, Refused(Reason.CLOSED))
                return 0
            request.in_window = True
            self._start(request, seconds)
            return 1

        self.window.enter(send, turn)

    def _start(self, request: _Request, seconds: float) -> None:
        request.deadline = self.stopwatch.now() + seconds
        request.pause = request.pause or self._patience(request.contact.address)
        self._try(request)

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
        request.tried = now
        self._wait(request, min(request.pause, request.deadline - self.stopwatch.now()))

    def _wait(self, request: _Request, seconds: float) -> None:
        request.timer = self._loop.call_later(seconds, self._overdue, request)

    def _transmit(self, request: _Request, link: Link) -> None:
        if len(request.sent) < _TRIES:
            plain = self._pack((request.op, request.number + len(request.sent), *request.fields))
            if not request.sent:
                request.replies_at_sending = self.window.replies
            request.sent.append(self._loop.time())
            self._links.send(link, plain, again=request.link is link)
            request.link = link

    def _overdue(self, request: _Request) -> None:
        left = request.deadline - self.stopwatch.now()
        if left <= 0.001 and request.tries:
            self._stats.timeouts += 1
            self._give_up(request, Reason.TIMEOUT)
            return
        patience = self._patience(request.contact.address)
        if (rest := min(request.tried + patience - self._loop.time(), left)) > STALL:
            request.pause = patience  # all replies have slowed down, and a repeat would add to that
            self._wait(request, rest)
            return
        request.tries += 1
        request.pause = min(request.pause * 1.5, max(request.pause, 0.5))
        self._repeat(request, left)
        if request.tries == 1 and request.slow:
            request.slow()

    def _repeat(self, request: _Request, seconds: float) -> None:
        """The reply may have been lost in a flood of ours, so the repeat waits for room.

        Only the first does: a peer that is dead, or that ignores us, must not fill the window.
        """
        if request.in_window and request.tries == 1 and self._peer_lives(request):
            request.in_window = False
            self.window.on_loss()
            self._queue(request, seconds, Turn.REPEAT)
            self.window.leave()
        else:
            self._try(request)
            self._leave_window(request)

    def _peer_lives(self, request: _Request) -> bool:
        link = self._links.by_address.get(request.contact.address)
        return bool(link and link is request.link and link.heard > request.sent[0])

    def _give_up(self, request: _Request, reason: Reason) -> None:
        if not self._peer_lives(request):
            self._listener.on_silence(request.contact)
        self._finish(request, Refused(reason))

    def _finish(self, request: _Request, reply: Reply) -> None:
        if self._pending.pop(request.number, None) is None:
            return
        if request.timer:
            request.timer.cancel()
        if waiting := self._dialling.get(request.contact.address):
            waiting.pop(request.number, None)
            if not waiting:
                del self._dialling[request.contact.address]
        request.done(reply)
        self._leave_window(request)

    def _leave_window(self, request: _Request) -> None:
        if request.in_window:
            request.in_window = False
            self.window.leave()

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
        sample = link.heard - request.sent[attempt]
        self.timing.add(request.contact.address, sample, attempt > 0)
        if request.op in _LONG_REPLIES:
            self.window.on_reply(sample, request.replies_at_sending)
            if attempt and not request.in_window:  # only now do we know that the peer lives
                self.window.on_loss()
        reply: Reply
        try:
            if op == Op.REFUSAL:
                raise Declined(reason_from(fields[0] if fields else None))
            reply = reply_in(request.op, fields)
        except Refused as refusal:
            reply = refusal
        self._finish(request, reply)
