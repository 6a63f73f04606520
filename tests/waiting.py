"""The one way in which tests poll: `until` on an event loop, and `wait_until` without one."""

import asyncio
import time
from inspect import isawaitable


async def until(condition, seconds=60, every=0.02, despite=()):
    """Returns the first true result of `condition`, which may be async.

    The errors in `despite` count as "not yet". It follows the loop's clock, so also a virtual one.
    """
    clock = asyncio.get_running_loop().time
    deadline = clock() + seconds
    while True:
        is_last = clock() > deadline
        try:
            if result := (await result if isawaitable(result := condition()) else result):
                return result
        except despite:
            if is_last:
                raise
        assert not is_last, f"not within {seconds} s: {condition}"
        await asyncio.sleep(every)


def wait_until(condition, seconds=300, every=0.02, despite=()):
    """Does as `until` does, and blocks meanwhile.

    The deadline only ends a test that has failed, so it is far beyond what a slow machine needs.
    """
    deadline = time.monotonic() + seconds
    while True:
        is_last = time.monotonic() > deadline
        try:
            if result := condition():
                return result
        except despite:
            if is_last:
                raise
        assert not is_last, f"not within {seconds} s: {condition}"
        time.sleep(every)
