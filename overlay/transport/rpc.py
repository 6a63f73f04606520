"""Sends requests and replies over links, with retries timed by each peer's round trips.

Every request is idempotent, so it is simply repeated until it is answered. A reply counts only from
the peer that was asked. Until a link is admitted, only the requests of membership pass over it:
our others wait, and the peer's are dropped.
"""

import asyncio
from collections.abc import Awaitable, Callable, Iterator, Sequence
from functools import partial
from math import inf
from typing import Any, Protocol, TypeVar

from attrs import Factory, define

from overlay import limits
from overlay.addresses import Address
from overlay.environment import Environment
from overlay.tasks import Watchers, settle
from overlay.transport.contact import ANYONE, Contact
from overlay.transport.links import Link, Links
from overlay.transport.throttle import AddressThrottle
from overlay.transport.timing import STALL, RoundTrips, TimeoutClock
from overlay.transport.window import Priority, Window
from protocols.reasons import Reason, Refused
from protocols.wire import messages
from protocols.wire.messages import FindNodeRequest, FindValueRequest, R, Reply, Request, pack

Q = TypeVar("Q", bound=Request[Any])
Respond = Callable[[Reply], None]

_TRIES = 16  # the low bits of a request's number tell its tries apart, so each reply is timed
_FRESH = 5.0  # a link heard from this recently shows who is at its address
_GOODBYES = 512
_LONG_REPLIES = FindNodeRequest | FindValueRequest | messages.TagsRequest | messages.GetRequest
_DELIVERIES = messages.ReportRequest | messages.StoreRequest


class Declined(Refused):
    """The peer gave this reason. It is no finding of ours."""


@define(eq=False)
class _Call:
    contact: Contact
    request: Request[Any]
    done: Callable[[Any], None]
    slow: Callable[[], None] | None
    is_wanted: Callable[[], bool]
    number: int
    deadline: float = 0.0  # by the timeout clock
    pause: float = 0.0
    sent: list[float] = Factory(list)
    tries: int = 0
    tried: float = 0.0  # when it last was
    in_window: bool = False
    replies_at_sending: int = 0  # that the window had seen
    link: Link | None = None
    timer: asyncio.TimerHandle | None = None


class PeerListener(Protocol):
    def on_link(self, link: Link) -> None: ...
    def on_heard(self, link: Link) -> None: ...
    def on_silence(self, contact: Contact) -> None: ...


class Gatekeeper(Protocol):
    """It sets each link's `admitted`, and then calls `Rpc.on_admitted`."""

    def on_handshake(self, link: Link) -> None: ...
    def on_stranger(self, link: Link) -> None: ...


@define(slots=False)
class Rpc:
    _env: Environment
    _links: Links
    _listener: PeerListener
    _work: Callable[[], float]  # units spent on requests so far; whoever causes them is charged

    def __attrs_post_init__(self) -> None:
        self.gatekeeper: Gatekeeper | None = None  # with none, every link is admitted
        self.heard_watchers = Watchers[Contact]()  # told of each message on an admitted link
        self.round_trips = RoundTrips()
        self.window = Window()
        self.clock = TimeoutClock(lambda: bool(self._pending))
        self._loop = asyncio.get_running_loop()
        self._handlers: dict[type, Callable[[Contact, Any, Respond], None]] = {}
        self._pending: dict[int, _Call] = {}
        self._dialling: dict[Address, dict[int, _Call]] = {}
        self._throttle = AddressThrottle(limits.PUBLIC_REQUESTS, limits.PRIVATE_REQUESTS)
        self._numbers = 0
        self._closed = False
        self._links.subscribe(self)

    def handle(self, kind: type[Q], handler: Callable[[Contact, Q], Reply]) -> None:
        """The handler gets the asker and the request. It returns the reply, or raises `Refused`."""
        self._handlers[kind] = lambda asker, request, respond: respond(handler(asker, request))

    def handle_later(self, kind: type[Q], handler: Callable[[Contact, Q, Respond], None]) -> None:
        """The handler also gets a function by which it can reply whenever it is ready."""
        self._handlers[kind] = handler

    async def call(
        self, contact: Contact, request: Request[R], priority: Priority = Priority.REQUEST
    ) -> R:
        """Returns the reply. Silence too raises `Refused`."""
        future: asyncio.Future[R | Refused] = self._loop.create_future()
        done = partial(settle, future)
        self.request(contact, request, done, None, priority, lambda: not future.done())
        reply = await future
        if isinstance(reply, Refused):
            raise reply
        return reply

    def call_each(
        self, contacts: Sequence[Contact], request: Request[R]
    ) -> Iterator[Awaitable[tuple[Contact, R | Refused]]]:
        """Asks all at once, and gives the outcomes as they come, like `asyncio.as_completed`."""
        outcomes = asyncio.Queue[tuple[Contact, R | Refused]]()

        def done(contact: Contact, outcome: R | Refused) -> None:
            outcomes.put_nowait((contact, outcome))

        for contact in contacts:
            self.request(contact, request, partial(done, contact))
        return (outcomes.get() for _ in contacts)

    def request(
        self,
        contact: Contact,
        request: Request[R],
        done: Callable[[R | Refused], None],
        slow: Callable[[], None] | None = None,
        priority: Priority = Priority.REQUEST,
        is_wanted: Callable[[], bool] = lambda: True,
    ) -> None:
        """Calls `done` once, and never from within; and `slow` when the reply is first overdue.

        A request with a long reply waits for room in the window, and goes if it still `is_wanted`.
        """
        if self._closed or contact.id == self._links.me.id:
            self._loop.call_soon(self._answer_locally, request, done)
            return
        self._env.stats.requests += 1
        self._numbers = (self._numbers + _TRIES) % 2**32
        call = _Call(contact, request, done, slow, is_wanted, self._numbers)
        self._pending[call.number] = call
        if isinstance(request, _LONG_REPLIES):
            self._queue(call, limits.REQUEST_TIMEOUT, priority)
        else:
            self._start(call, limits.REQUEST_TIMEOUT)

    @property
    def delivering(self) -> bool:
        return any(isinstance(call.request, _DELIVERIES) for call in self._pending.values())

    def close(self) -> None:
        """Says goodbye to those who may count on us, so that they repair at once."""
        is_open = self._env.config.is_open  # then peers count on us before we have admitted them
        links = [link for link in self._links.by_address.values() if link.admitted or is_open]
        for link in [] if self._closed else links[-_GOODBYES:]:
            self._links.send(link, pack(0, messages.ByeRequest()))
        self._closed = True
        for call in list(self._pending.values()):
            self._finish(call, Refused(Reason.CLOSED))

    def _patience(self, address: Address) -> float:
        return self.round_trips.patience(address, address in self._links.by_address)

    def _queue(self, call: _Call, seconds: float, priority: Priority) -> None:
        """The time that a call waits for room is not taken from the `seconds` that the peer has."""

        def send() -> int:
            if call.number not in self._pending or self._closed:
                return 0
            if not call.is_wanted():
                self._finish(call, Refused(Reason.CLOSED))
                return 0
            call.in_window = True
            self._start(call, seconds)
            return 1

        self.window.enter(send, priority)

    def _start(self, call: _Call, seconds: float) -> None:
        call.deadline = self.clock.now() + seconds
        call.pause = call.pause or self._patience(call.contact.address)
        self._try(call)

    def _try(self, call: _Call) -> None:
        address = call.contact.address
        now = self._loop.time()
        link = self._links.by_address.get(address)
        silence = now - link.heard if link else inf
        dial = True
        if link and silence < limits.LINK_IDLE and call.contact.id in (link.contact.id, ANYONE):
            if _may_carry(link, call.request):
                self._transmit(call, link)
                dial = call.tries >= 2 and link.heard <= call.sent[0]  # it may have restarted
            elif silence < _FRESH:
                self._dialling.setdefault(address, {})[call.number] = call
                dial = False
        elif silence < _FRESH:
            call.timer = self._loop.call_later(0, self._give_up, call, Reason.UNREACHABLE)
            return
        if dial:
            self._dialling.setdefault(address, {})[call.number] = call
            self._links.dial(address)
        call.tried = now
        wait = min(call.pause, call.deadline - self.clock.now())
        call.timer = self._loop.call_later(wait, self._overdue, call)

    def _transmit(self, call: _Call, link: Link) -> None:
        if len(call.sent) < _TRIES:
            plain = pack(call.number + len(call.sent), call.request)
            if not call.sent:
                call.replies_at_sending = self.window.replies
            call.sent.append(self._loop.time())
            self._links.send(link, plain, again=call.link is link)
            call.link = link

    def _overdue(self, call: _Call) -> None:
        left = call.deadline - self.clock.now()
        if left <= 0.001 and call.tries:
            self._env.stats.timeouts += 1
            self._give_up(call, Reason.TIMEOUT)
            return
        patience = self._patience(call.contact.address)
        if (rest := min(call.tried + patience - self._loop.time(), left)) > STALL:
            call.pause = patience  # all replies have slowed down, and a repeat would add to that
            call.timer = self._loop.call_later(rest, self._overdue, call)
            return
        call.tries += 1
        call.pause = min(call.pause * 1.5, max(call.pause, 0.5))
        # The reply may have been lost in a flood of ours, so the first repeat waits for room.
        # Later ones do not: a peer that is dead, or that ignores us, must not fill the window.
        if call.in_window and call.tries == 1 and self._peer_lives(call):
            call.in_window = False
            self.window.on_loss()
            self._queue(call, left, Priority.REPEAT)
            self.window.leave()
        else:
            self._try(call)
            self._leave_window(call)
        if call.tries == 1 and call.slow:
            call.slow()

    def _peer_lives(self, call: _Call) -> bool:
        link = self._links.by_address.get(call.contact.address)
        return bool(link and link is call.link and link.heard > call.sent[0])

    def _give_up(self, call: _Call, reason: Reason) -> None:
        if not (self._peer_lives(call) or isinstance(call.request, messages.AT_THE_DOOR)):
            self._listener.on_silence(call.contact)
        self._finish(call, Refused(reason))

    def _finish(self, call: _Call, outcome: Reply | Refused) -> None:
        if self._pending.pop(call.number, None) is None:
            return
        if call.timer:
            call.timer.cancel()
        if waiting := self._dialling.get(call.contact.address):
            waiting.pop(call.number, None)
            if not waiting:
                del self._dialling[call.contact.address]
        call.done(outcome)
        self._leave_window(call)

    def _leave_window(self, call: _Call) -> None:
        if call.in_window:
            call.in_window = False
            self.window.leave()

    def on_link(self, link: Link) -> None:
        if self.gatekeeper:
            self.gatekeeper.on_handshake(link)
            self._send_waiting(link)
        else:
            link.admitted = True
            self.on_admitted(link)

    def on_admitted(self, link: Link) -> None:
        self._listener.on_link(link)
        self._send_waiting(link)

    def _send_waiting(self, link: Link) -> None:
        address = link.contact.address
        for call in self._dialling.pop(address, {}).values():
            if call.contact.id not in (link.contact.id, ANYONE):
                self._give_up(call, Reason.UNREACHABLE)
            elif _may_carry(link, call.request):
                self._transmit(call, link)
            else:
                self._dialling.setdefault(address, {})[call.number] = call

    def on_refusal(self, address: Address) -> None:
        for call in self._dialling.pop(address, {}).values():
            self._give_up(call, Reason.UNREACHABLE)

    def on_message(self, link: Link, plain: bytes) -> None:
        if self._closed:
            raise Refused(Reason.CLOSED)
        is_reply, number = messages.unpack_head(plain)
        if link.admitted:
            self._listener.on_heard(link)
            self.heard_watchers.notify(link.contact)
        if is_reply:
            self._on_reply(link, number, plain)
            return

        def respond(reply: Reply) -> None:
            self._links.send(link, pack(number, reply))

        address = link.contact.address
        before = self._work()
        try:
            if not self._throttle.allow(address, link.heard, 1 + len(plain) // 200):
                raise Refused(Reason.RATE_LIMITED)
            request = messages.unpack_request(plain)
            if _may_carry(link, request):
                self._serve(link.contact, request, respond)
            elif self.gatekeeper:
                self._env.stats.drops[Reason.NOT_A_MEMBER] += 1
                self.gatekeeper.on_stranger(link)
        except Refused as refusal:
            respond(messages.RefusalReply(refusal.reason))
            raise
        if work := self._work() - before:
            self._throttle.allow(address, link.heard, work, spent=True)

    def _serve(self, asker: Contact, request: Request[Any], respond: Respond) -> None:
        if type(request) not in self._handlers:
            raise Refused(Reason.NOT_SERVED)
        self._handlers[type(request)](asker, request, respond)

    def _answer_locally(self, request: Request[Any], done: Callable[[Any], None]) -> None:
        try:
            if self._closed:
                raise Refused(Reason.CLOSED)
            self._serve(self._links.me, request, done)
        except Refused as refusal:
            done(refusal)

    def _on_reply(self, link: Link, number: int, plain: bytes) -> None:
        attempt = number % _TRIES
        call = self._pending.get(number - attempt)
        if not (call and call.link and attempt < len(call.sent)):
            return  # usually the answer to a repeat
        if call.link.contact.id != link.contact.id:
            raise Refused(Reason.UNASKED_REPLY)
        sample = link.heard - call.sent[attempt]
        self.round_trips.add(call.contact.address, sample, attempt > 0)
        if isinstance(call.request, _LONG_REPLIES):
            self.window.on_reply(sample, call.replies_at_sending)
            if attempt and not call.in_window:  # only now do we know that the peer lives
                self.window.on_loss()
        try:
            reply = messages.unpack_reply(plain, call.request)
        except Refused as refusal:
            reply = refusal
        is_refusal = isinstance(reply, messages.RefusalReply)
        self._finish(call, Declined(reply.reason) if is_refusal else reply)


def _may_carry(link: Link, request: Request[Any]) -> bool:
    return link.admitted or isinstance(request, messages.AT_THE_DOOR)
