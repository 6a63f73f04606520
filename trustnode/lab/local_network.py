"""Runs real nodes on loopback, in a directory of their own that goes when they do."""

import asyncio
import sys
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager
from itertools import count
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import uvloop
from cachetools import FIFOCache

from overlay.host import Host
from overlay.store.datadir import save_identity
from protocols.errors import NetworkError
from protocols.identity import Identity
from protocols.records.statement import Statement
from trustnode.node.node import Node, Surroundings

NETWORK = "local"

_SHARED = 100_000  # verified statements


class LocalNetwork:
    def __init__(self, directory: Path, stack: AsyncExitStack, seeds: list[str]) -> None:
        self.nodes: list[Node] = []  # those that run in this process
        self._elsewhere = 0  # how many run in others
        self._directory = directory
        self._stack = stack
        self._seeds = seeds
        self._numbers = count()
        self._verified: FIFOCache[bytes, Statement] | None = None

    def share_checks(self) -> None:
        """Makes the nodes added from now on verify each statement only once between them."""
        self._verified = FIFOCache(_SHARED)

    async def add(self, identity: Identity | None = None, **settings: Any) -> Node:
        directory = self._directory / str(next(self._numbers))
        if identity:
            directory.mkdir()
            save_identity(directory, identity)
        settings = {"listen": "127.0.0.1:0", "bootstrap": self.seeds, **settings}
        around = Surroundings(make_host=self._make_host)
        node = Node(directory, network=NETWORK, identity_work=0, surroundings=around, **settings)
        self.nodes.append(await self._stack.enter_async_context(node))
        return node

    @property
    def servers(self) -> int:
        return sum(not node.peer.config.client for node in self.nodes) + self._elsewhere

    @property
    def seeds(self) -> list[str]:
        return self._seeds or [n.address for n in self.nodes if not n.peer.config.client][:1]

    async def add_process(self, nodes: int) -> None:
        """Runs more nodes, which share their checks, on another core until this network ends."""
        pipe = asyncio.subprocess.PIPE
        directory = self._directory / str(next(self._numbers))
        directory.mkdir()
        command = sys.executable, "-m", __name__, str(directory), str(nodes), *self.seeds
        child = await asyncio.create_subprocess_exec(
            *command, stdin=pipe, stdout=pipe, start_new_session=True
        )
        assert child.stdin and child.stdout
        self._stack.push_async_callback(child.wait)
        self._stack.callback(child.stdin.close)
        if not await child.stdout.readline():
            raise NetworkError("a process of the local network failed to start")
        self._elsewhere += nodes

    async def crash(self, node: Node) -> None:
        """Stops a node without telling the others."""
        self.nodes.remove(node)
        node.peer.host.unbind()
        await node.__aexit__(None, None, None)

    async def settle(self) -> None:
        """Waits until the managers have all that this process has reported."""
        for node in self.nodes:
            await node.peer.rater.flush()
        while any(node.peer.rpc.delivering for node in self.nodes):
            await asyncio.sleep(0.01)

    def _make_host(self) -> Host:
        host = Host()
        host.verified = self._verified
        return host


@asynccontextmanager
async def local_network(
    size: int = 0, parent: str | None = None, seeds: list[str] | None = None
) -> AsyncIterator[LocalNetwork]:
    with TemporaryDirectory(prefix="trustnode-", dir=parent) as directory:
        async with AsyncExitStack() as stack:
            network = LocalNetwork(Path(directory), stack, seeds or [])
            for _ in range(size):
                await network.add()
            try:
                yield network
            finally:
                for node in list(network.nodes):  # all go, so none need be told or repaired
                    if node.peer.host.bound:
                        await network.crash(node)


async def _serve(directory: str, nodes: str, *seeds: str) -> None:
    async with local_network(0, directory, list(seeds)) as network:
        if int(nodes) > 1:
            network.share_checks()
        for _ in range(int(nodes)):
            await network.add()
        print("ready", flush=True)
        await asyncio.to_thread(sys.stdin.read)


if __name__ == "__main__":
    uvloop.run(_serve(*sys.argv[1:]))
