"""Models the default rules of PeerBanHelper, from a description of them. None of its code is here.

It polls qBittorrent every 5 seconds, and adds up the upload for each torrent and address.

| Rule | Trigger | Ban |
|---|---|---|
| False progress | sent ÷ size is over 0.10 above the claim for 30 s, at 50 MB or more | 30 d |
| Rewind | the claim falls by over 0.07, to below sent ÷ size. A claim of 0 has 30 s | 30 d |
| Over-download | sent is over 1.5 × what we hold, or 1.5 × 50 MB if that is more | 30 d |
| Probe | sent reaches 10% of the size, once | 15 s |
| Multi-dial | over 2 addresses of a /24 were on one torrent in a day | 15 d |
| Neighbours | an address of the same /30 is banned | 7 d |
| Names | the ID begins -hp, -dt or -xm, or the program is dt/torrent or Rain 0.0.0 | 3 d |

Where the description is silent, the model assumes:

- Its sums lose nothing when a counter carries over a reconnection, or begins again after a ban.
- The 30 seconds run from the first poll that breaks the rule, and on through any disconnection.
  They begin anew only after a poll that keeps the rule.
- A fall is measured from the last claim above 0, even on an earlier connection.
- Over-download goes by the part that we hold, which catches more than the torrent's size would.
- A rule bans one address, at a poll that shows it connected. Multi-dial bans all those connected.
- A probe is no ban for the rule on neighbours.
- It subscribes to no list of addresses, and it publishes nothing. Nor do we subscribe to any.
"""

from collections import defaultdict
from math import inf

from attrs import define

from protocols.drain.look import Look
from protocols.drain.meter import Connection
from protocols.limits import DAY
from tests.bench.drainers.client import SeedingClient

SMALLEST = 50_000_000
GRACE = 30.0
PROBE = 15.0
NAMES = ("-hp", "-dt", "-xm", "dt/torrent", "rain 0.0.0")


@define
class UploadSum:
    sent: int = 0
    counter: int = 0  # at the last poll
    claim: float = 0.0
    suspect_since: float = inf
    was_probed: bool = False


class PeerBanHelperModel:
    interval = 5.0

    def __init__(self, client: SeedingClient) -> None:
        self._client = client
        self._sums = defaultdict[str, dict[str, UploadSum]](dict)  # by address, then by torrent
        self._seen = defaultdict[tuple[str, str], dict[str, float]](dict)  # by torrent and /24
        self._until: dict[str, float] = {}  # by banned address
        self._neighbours_until: dict[tuple[str, int], float] = {}  # by /30

    def judge(self, looks: list[Look]) -> set[str]:
        """Returns the addresses that the client should keep out."""
        now = self._client.now
        for look in looks:
            for peer in look.connections:
                self._seen[look.torrent, _slash_24(peer.address)][peer.address] = now
            for peer in look.connections:
                if seconds := self._ban_earned(look, peer, now):
                    self._ban(peer.address, seconds, now)
        for address in self._client.banned & self._sums.keys():
            for one in self._sums[address].values():
                one.counter = 0
        return {address for address, until in self._until.items() if until > now}

    def _ban_earned(self, look: Look, peer: Connection, now: float) -> float:
        """Returns the seconds of the longest ban that the peer has earned."""
        total = self._sums[peer.address].setdefault(look.torrent, UploadSum())
        has_carried = peer.sent + 1024 > total.counter  # libtorrent carries whole kibibytes
        total.sent += peer.sent - total.counter if has_carried else peer.sent
        total.counter = peer.sent
        if _cheats(total, look, peer.progress, now):
            return 30 * DAY
        dialled = self._seen[look.torrent, _slash_24(peer.address)]
        if sum(now - at < DAY for at in dialled.values()) > 2:
            return 15 * DAY
        if self._neighbours_until.get(_slash_30(peer.address), 0.0) > now:
            return 7 * DAY
        if any(name.lower().startswith(NAMES) for name in peer.names):
            return 3 * DAY
        if total.sent >= 0.1 * look.size and not total.was_probed:
            total.was_probed = True
            return PROBE
        return 0.0

    def _ban(self, address: str, seconds: float, now: float) -> None:
        self._until[address] = max(self._until.get(address, 0.0), now + seconds)
        if seconds > PROBE:
            self._neighbours_until[_slash_30(address)] = now + seconds


def _cheats(total: UploadSum, look: Look, claim: float, now: float) -> bool:
    """Applies the rules on false progress, rewinds and over-download."""
    share = total.sent / look.size
    is_false = look.size >= SMALLEST and share - claim > 0.10
    has_rewound = total.claim - claim > 0.07 and claim < share
    total.claim = claim or total.claim
    total.suspect_since = min(total.suspect_since, now) if is_false or has_rewound else inf
    return (
        (has_rewound and claim > 0)
        or now - total.suspect_since >= GRACE
        or total.sent > 1.5 * max(look.held, SMALLEST)
    )


def _slash_24(address: str) -> str:
    return address.rpartition(".")[0]


def _slash_30(address: str) -> tuple[str, int]:
    network, _, host = address.rpartition(".")
    return network, int(host) // 4
