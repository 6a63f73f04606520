"""A node that answers the commands, and the page, over its API."""

from collections.abc import Collection

from trustnode.api.server import serve
from trustnode.node.node import Node


class ServedNode(Node):
    async def serve(self, address: str | None, hosts: Collection[str]) -> str:
        """Open the API until the node closes. Returns its `host:port`."""
        return await self._exit.enter_async_context(serve(self._service, address, hosts))
