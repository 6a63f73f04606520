"""Runs under a released trustnode: a Node whose members are called by JSON lines on stdin."""

import asyncio
import dataclasses
import inspect
import json
import sys

import trustnode


def plain(value):
    return dataclasses.asdict(value) if dataclasses.is_dataclass(value) else sorted(value)


def import_ratings(node, entries):
    """The releases have no public member for it, so this follows their insides."""
    if hasattr(node, "_service"):
        return node._service.import_ratings(entries)
    from trustnode.importing import import_entries

    return import_entries(node._peer, entries)


async def call(node, name, arguments, keywords):
    if name == "import":
        return await import_ratings(node, *arguments)
    member = getattr(node, name)
    result = member(*arguments, **keywords) if callable(member) else member
    return await result if inspect.isawaitable(result) else result


async def main(directory, settings):
    async with trustnode.Node(directory, **json.loads(settings)) as node:
        print(json.dumps([trustnode.__file__, node.id, node.address]), flush=True)
        while line := await asyncio.to_thread(sys.stdin.readline):
            print(json.dumps(await call(node, *json.loads(line)), default=plain), flush=True)


if __name__ == "__main__":
    asyncio.run(main(*sys.argv[1:]))
