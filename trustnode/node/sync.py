"""Defines SyncNode, which embeds a peer in a program that has threads and no event loop."""

import inspect
from collections.abc import Awaitable, Callable, Iterable
from functools import partial, wraps
from threading import Lock
from typing import (
    Any,
    Concatenate,
    NoReturn,
    ParamSpec,
    Protocol,
    Self,
    TypeVar,
    get_origin,
    overload,
)

from protocols.errors import TrustnodeError, WrongUse
from trustnode.blocklists.lists import ListEntry
from trustnode.node.loop_thread import LoopThread, Manager
from trustnode.node.node import Node

P = ParamSpec("P")
T = TypeVar("T")
R = TypeVar("R", covariant=True)

_HOW = "use it within `with SyncNode(...)`"


class NodeThread:
    """A NodeThread holds a Node and the thread of its latest run, for a SyncNode and its guards."""

    def __init__(self, node: Node) -> None:
        self.node = node
        self._thread: LoopThread | None = None
        self._has_started = False
        self._starting = Lock()

    def start(self) -> None:
        with self._starting:
            if self._thread and not self._thread.has_ended:
                self._thread.check_caller("entering")
                raise TrustnodeError("this node is already running")
            self._thread = thread = LoopThread()
        try:
            thread.enter(self.node)
            self._has_started = True
        except BaseException:
            thread.stop()
            raise

    def stop(self) -> None:
        if self._thread:
            self._thread.stop()

    def leave(self, manager: Manager) -> None:
        """Leaves what was entered on `loop`, unless closing the node has done so."""
        if self._thread:
            self._thread.leave(manager)

    @property
    def loop(self) -> LoopThread:
        thread = self._thread
        if not (thread and thread.holds(self.node)):
            raise TrustnodeError(f"the node is not running: {_HOW}")
        return thread

    @property
    def started(self) -> Node:
        """Returns the node, for the members that never wait and can be read after closing."""
        if not self._has_started:
            raise TrustnodeError(f"the node has not started: {_HOW}")
        return self.node

    def call(self, name: str, member: Callable[[], Any]) -> Any:
        """Calls `member` on the node's thread, and awaits its result if that is a coroutine."""

        async def work() -> object:
            result = member()
            return await result if inspect.iscoroutine(result) else result

        return self.loop.call(name, work)


def listed(items: Iterable[T]) -> Iterable[T]:
    """Draws the items in the caller's thread, as a cursor needs. Bad input passes as it is."""
    is_many = isinstance(items, Iterable) and not isinstance(items, str | bytes)
    return list(items) if is_many else items


class _Method(Protocol[P, R]):
    """Unlike `Concatenate[Node, P]`, it also fits a method that takes any further keyword."""

    def __call__(_, /, self: Node, *args: P.args, **keywords: P.kwargs) -> R: ...


@overload
def _blocking(method: _Method[P, Awaitable[T]]) -> Callable[Concatenate["SyncNode", P], T]: ...
@overload
def _blocking(method: _Method[P, T]) -> Callable[Concatenate["SyncNode", P], T]: ...
def _blocking(method: Callable[..., Any]) -> Callable[..., Any]:
    """Makes a method of Node's into one that waits, with the same signature and docstring."""
    signature = inspect.signature(method, eval_str=True)
    parameters = signature.parameters.values()
    iterables = {one.name for one in parameters if get_origin(one.annotation) is Iterable}

    @wraps(method)
    def blocking(self: "SyncNode", /, *args: Any, **keywords: Any) -> Any:
        try:
            given = signature.bind(self.node_thread.node, *args, **keywords)
        except TypeError as error:
            raise TypeError(f"{blocking.__qualname__}(): {error}") from None
        for name in iterables & given.arguments.keys():
            given.arguments[name] = listed(given.arguments[name])
        return self.node_thread.call(method.__name__, partial(method, *given.args, **given.kwargs))

    blocking.__qualname__ = f"SyncNode.{method.__name__}"
    return blocking


def _constructor(
    original: _Method[P, None],
) -> Callable[[Callable[..., None]], Callable[Concatenate["SyncNode", P], None]]:
    """Shows Node's keywords to `help` and to type checkers."""
    return wraps(original, assigned=["__doc__"])


def _reading(member: Any, on_loop: bool = False) -> Any:
    """Makes a property of Node's into one of SyncNode's. Only one `on_loop` waits for the node."""

    @wraps(member.fget)
    def read(self: "SyncNode") -> object:
        thread = self.node_thread
        if on_loop:
            return thread.call(read.__name__, partial(member.fget, thread.node))
        return member.fget(thread.started)

    return property(read)


class SyncNode:
    """A SyncNode runs a Node on a thread of its own. Use it as `with SyncNode(...) as node`.

    It has Node's keywords, members and errors. None needs `await`, and any thread may use them.
    Ctrl-C cancels a call. A call raises TrustnodeError if the node is closed meanwhile, or if it
    comes from a model, a log handler or a forked child.
    """

    @_constructor(Node.__init__)
    def __init__(self, *args: Any, **keywords: Any) -> None:
        self.node_thread = NodeThread(Node(*args, **keywords))  # for trustnode's own adapters
        self.data_dir = self.node_thread.node.data_dir

    def __enter__(self) -> Self:
        self.node_thread.start()
        return self

    def __exit__(self, *error: object) -> None:
        self.node_thread.stop()

    async def __aenter__(self) -> NoReturn:
        raise WrongUse(
            "a SyncNode takes a plain `with`; in an asyncio program, write `async with Node(...)`"
        )

    async def __aexit__(self, *error: object) -> None:
        """Python looks for it before it calls `__aenter__`."""

    id: str = _reading(Node.id)
    address: str = _reading(Node.address)
    pinned: frozenset[str] = _reading(Node.pinned)
    names: dict[str, str] = _reading(Node.names)
    lists: list[ListEntry] = _reading(Node.lists, on_loop=True)

    report = _blocking(Node.report)
    retract = _blocking(Node.retract)
    ratings = _blocking(Node.ratings)
    revoke = _blocking(Node.revoke)
    trust = _blocking(Node.trust)
    rank = _blocking(Node.rank)
    choose = _blocking(Node.choose)
    invite = _blocking(Node.invite)
    cancel_invitations = _blocking(Node.cancel_invitations)
    join = _blocking(Node.join)
    members = _blocking(Node.members)
    expel = _blocking(Node.expel)
    pin = _blocking(Node.pin)
    unpin = _blocking(Node.unpin)
    vouch = _blocking(Node.vouch)
    unvouch = _blocking(Node.unvouch)
    friends = _blocking(Node.friends)
    accept = _blocking(Node.accept)
    name = _blocking(Node.name)
    allow = _blocking(Node.allow)
    deny = _blocking(Node.deny)
    unlist = _blocking(Node.unlist)
    subscribe = _blocking(Node.subscribe)
    unsubscribe = _blocking(Node.unsubscribe)
    subscriptions = _blocking(Node.subscriptions)
    blocked = _blocking(Node.blocked)
    blocklist = _blocking(Node.blocklist)
    standing = _blocking(Node.standing)
    record_honest = _blocking(Node.record_honest)
    record_stay = _blocking(Node.record_stay)
    record_encounter = _blocking(Node.record_encounter)
    status = _blocking(Node.status)
