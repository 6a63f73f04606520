"""Runs a model's coroutine a step at a time, with no event loop.

A model awaits only its view. A Ledger's view answers at once, so one step gives the verdict. A
Node's view may `Pause` the model, and the Node resumes it with the answer, on any thread.
"""

from collections.abc import Awaitable, Callable, Coroutine, Generator
from typing import Any, Generic, TypeVar, cast

from protocols.errors import InvalidInput

T = TypeVar("T")


class Pause(Generic[T]):
    """Awaiting it ends the step. Whoever runs the model awaits `work()`, and sends the result."""

    def __init__(self, work: Callable[[], Awaitable[T]]) -> None:
        self.work = work

    def __await__(self) -> Generator["Pause[T]", T, T]:
        return (yield self)


def step(evaluation: Coroutine[Any, Any, T], answer: object = None) -> T | Pause[Any]:
    try:
        pause = evaluation.send(answer)
    except StopIteration as done:
        result: T = done.value
        return result
    if not isinstance(pause, Pause):
        evaluation.close()
        raise InvalidInput("a model may await nothing but its view")
    return pause


def finish(evaluation: Coroutine[Any, Any, T]) -> T:
    """Runs an evaluation that nothing pauses."""
    return cast(T, step(evaluation))
