"""The routes of subscribed lists."""

from trustnode.api.routing import Routes

routes = Routes()
