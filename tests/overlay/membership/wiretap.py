"""Reads what nodes send inside their links, before it is sealed."""

from contextlib import contextmanager
from unittest.mock import patch

from overlay.transport.links import Links
from overlay.transport.rpc import Rpc
from protocols.wire import messages

_AT_THE_DOOR = (
    messages.KnockRequest,
    messages.MemberTagsRequest,
    messages.MemberGetRequest,
    messages.ClaimRequest,
)


@contextmanager
def wiretap(is_watched, on_data, on_door=lambda sender, plain: None):
    """Tells of each request to a watched ID, and of each reply to it that is no refusal.

    `on_data` gets both IDs and the request. Messages of membership go to `on_door` instead.
    """
    send, on_message, asked = Links.send, Rpc.on_message, {}

    def receiving(rpc, link, plain):
        is_reply, number = messages.unpack_head(plain)
        if not is_reply and is_watched(link.name):
            asked[link, number] = messages.unpack_request(plain)
        on_message(rpc, link, plain)

    def sending(links, link, plain, again=False):
        send(links, link, plain, again)
        if not is_watched(link.name):
            return
        is_reply, number = messages.unpack_head(plain)
        request = asked.pop((link, number), None) if is_reply else messages.unpack_request(plain)
        if isinstance(request, _AT_THE_DOOR):
            on_door(links.me.id.hex(), plain)
        elif request and not (is_reply and _is_refusal(plain, request)):
            on_data(links.me.id.hex(), link.name, request)

    with patch.object(Links, "send", sending), patch.object(Rpc, "on_message", receiving):
        yield


def _is_refusal(plain, request):
    return isinstance(messages.unpack_reply(plain, request), messages.RefusalReply)
