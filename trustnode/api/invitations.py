"""The routes of invitations."""

from trustnode.api.routing import Routes

routes = Routes()
