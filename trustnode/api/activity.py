"""The routes of what the node is doing."""

from trustnode.api.routing import Routes

routes = Routes()
