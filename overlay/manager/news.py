"""Lists, at a manager, the raters whose bulletins have changed, in order.

The list is kept in memory only. It is a hint, and followers verify the bulletins themselves.
"""

from itertools import takewhile

from overlay import limits
from overlay.dht.service import Dht
from overlay.environment import Environment
from overlay.transport.contact import Contact
from protocols.limits import K
from protocols.reasons import Reason, Refused
from protocols.records.keys import news_key
from protocols.wire import messages
from protocols.wire.messages import NEWS_PER_PAGE, AnnounceRequest, NewsReply, NewsRequest


class NewsBoard:
    def __init__(self, env: Environment, dht: Dht) -> None:
        self._key = news_key(env.network).id
        self._dht = dht
        self._first = self._last = env.host.random.getrandbits(63)  # no other run's cursor fits
        self._changes: dict[bytes, tuple[int, bytes, int]] = {}  # by rater: cursor, rater, token
        dht.rpc.handle(AnnounceRequest, self._on_announce)
        dht.rpc.handle(NewsRequest, self._on_news)

    def _on_announce(self, asker: Contact, request: AnnounceRequest) -> messages.EmptyReply:
        """A rater has one item however often it announces, so it cannot crowd the others out."""
        self._check_managing()
        self._last += 1
        self._changes.pop(asker.id, None)
        self._changes[asker.id] = self._last, asker.id, request.token
        if len(self._changes) > limits.MAX_NEWS:
            del self._changes[next(iter(self._changes))]
        return messages.EmptyReply()

    def _on_news(self, asker: Contact, request: NewsRequest) -> NewsReply:
        """Returns the first changes after the cursor or, if it is not one of ours, the latest."""
        self._check_managing()
        is_known = self._first <= request.cursor <= self._last
        after = request.cursor if is_known else self._last - NEWS_PER_PAGE
        later = list(takewhile(lambda change: change[0] > after, reversed(self._changes.values())))
        page = later[::-1][:NEWS_PER_PAGE]
        return NewsReply(page[-1][0] if page else self._last, is_known, [one[1:] for one in page])

    def _check_managing(self) -> None:
        if self._dht.known_peers.is_client or self._dht.table.rank(self._key) > K:
            raise Refused(Reason.NOT_A_MANAGER)
