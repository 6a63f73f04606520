"""The manager's side of the news: it lists the raters whose bulletins have changed, in order.

The list is kept in memory only. It is a hint, and followers verify the bulletins themselves.
"""

from collections.abc import Sequence
from itertools import takewhile
from random import Random

from overlay import limits
from overlay.dht.company import Company
from overlay.transport.contact import Contact
from overlay.transport.rpc import Respond
from protocols.limits import K
from protocols.reasons import Reason, Refused
from protocols.records.keys import news_key
from protocols.wire.news import CURSOR_BYTES, ITEMS_PER_REPLY, TOKEN_BYTES


class NewsBoard:
    def __init__(self, network: str, company: Company, random: Random) -> None:
        self._key = news_key(network).id
        self._company = company
        self._first = random.getrandbits(8 * CURSOR_BYTES - 1)  # so that no other run's cursor fits
        self._last = self._first
        self._items: dict[bytes, tuple[int, bytes]] = {}  # by rater: a number and its item

    def on_announce(self, asker: Contact, respond: Respond, token: bytes) -> Sequence[object]:
        """A rater has one item however often it announces, so it cannot crowd the others out."""
        self._check_managing()
        if len(token) != TOKEN_BYTES:
            raise Refused(Reason.MALFORMED_MESSAGE)
        self._last += 1
        self._items.pop(asker.id, None)
        self._items[asker.id] = self._last, asker.id + token
        if len(self._items) > limits.MAX_NEWS:
            del self._items[next(iter(self._items))]
        return ()

    def on_news(self, asker: Contact, respond: Respond, cursor: bytes) -> Sequence[object]:
        """The first items after the cursor or, if it is not one of ours, the latest."""
        self._check_managing()
        after = int.from_bytes(cursor)
        is_known = self._first <= after <= self._last
        if not is_known:
            after = self._last - ITEMS_PER_REPLY
        later = list(takewhile(lambda one: one[0] > after, reversed(self._items.values())))
        page = later[::-1][:ITEMS_PER_REPLY]
        reached = page[-1][0] if page else self._last
        return reached.to_bytes(CURSOR_BYTES), is_known, b"".join(item for _, item in page)

    def _check_managing(self) -> None:
        if self._company.is_client or self._company.table.rank(self._key) > K:
            raise Refused(Reason.NOT_A_MANAGER)
