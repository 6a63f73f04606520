"""The news of bulletins as it travels: items of a rater's ID and the token of its latest change."""

from protocols.identity import ID_BYTES
from protocols.wire.messages import ROOM

TOKEN_BYTES = 4
ITEM_BYTES = ID_BYTES + TOKEN_BYTES
CURSOR_BYTES = 8
ITEMS_PER_REPLY = (ROOM - CURSOR_BYTES - 8) // ITEM_BYTES
