"""An application with a protocol and peer IDs of its own: choose, download, report.

Three providers serve one file over TCP, and one of them sends junk. Alice finds that out the hard
way. Bob, who vouches for Alice, never has to.
"""

import asyncio
from contextlib import AsyncExitStack
from hashlib import sha256
from pathlib import Path
from tempfile import TemporaryDirectory

from trustnode import Node

FILE = b"the file that everyone wants\n" * 1000
DIGEST = sha256(FILE).digest()
CONTEXT = "example-files"


async def download(node: Node, providers: dict[str, int]) -> list[str]:
    """Try providers, the most trusted first, until the file is right. Returns those it tried."""
    tried: list[str] = []
    while left := [name for name in providers if name not in tried]:
        provider = await node.choose(left, context=CONTEXT)
        tried.append(provider)
        reader, writer = await asyncio.open_connection("127.0.0.1", providers[provider])
        good = sha256(await reader.read()).digest() == DIGEST
        writer.close()
        await node.report(provider, 1.0 if good else 0.0, context=CONTEXT)
        if good:
            return tried
    raise RuntimeError(f"none of {tried} has the file")


async def provide(stack: AsyncExitStack, content: bytes) -> int:
    def send(_: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        writer.write(content)
        writer.close()

    server = await stack.enter_async_context(await asyncio.start_server(send, "127.0.0.1", 0))
    return int(server.sockets[0].getsockname()[1])


async def main() -> None:
    async with AsyncExitStack() as stack:
        home = Path(stack.enter_context(TemporaryDirectory()))

        async def join(name: str, *seeds: str) -> Node:
            node = Node(home / name, listen="127.0.0.1:0", bootstrap=seeds, identity_work=0)
            return await stack.enter_async_context(node)

        alice = await join("alice")
        bob = await join("bob", alice.address)
        bob.pin(alice.id)

        providers = {"peer-junk": await provide(stack, b"junk")}
        try:
            await download(alice, providers)
        except RuntimeError as error:
            print(f"Alice: {error}")

        providers["peer-north"] = await provide(stack, FILE)
        providers["peer-south"] = await provide(stack, FILE)
        print(f"Bob tried {await download(bob, providers)}")
        for trust in await bob.rank(providers, context=CONTEXT):
            print(f"{trust.value:.2f} {trust.subject}")


if __name__ == "__main__":
    asyncio.run(main())
