"""Evidence as the detector would give it, and the bans that go with it."""

from protocols.drain.evidence import Dealing, Evidence
from protocols.limits import HOUR

HOST = "ip:203.0.113.7"
MB = 10**6


def dealing(now, host=HOST, **changes):
    usual = {"torrent": "my-film", "held": 32 * MB, "sent": 90 * MB, "progress": 0.0}
    seen = {"program": "dt/torrent", "first_seen": now - 60, "last_seen": now}
    return Dealing(host=host, **(usual | seen | changes))


def conviction(now, subject=HOST, **changes):
    usual = {"outcome": "convicted", "reason": "it came back with nothing", "until": None}
    details = {"lost": 90 * MB, "dealings": [dealing(now, subject)], "tests": [now - 30, now - 9]}
    return Evidence(subject=subject, at=now, **(usual | details | changes))


def pause(now, subject=HOST, **changes):
    usual = {"outcome": "paused", "reason": "it took three copies", "until": now + 6 * HOUR}
    return conviction(now, subject, **(usual | changes))


async def convict(node, subject=HOST, context="bittorrent", **changes):
    await node.record_evidence(conviction(node.peer.host.time(), subject, **changes))
    await node.report(subject, 0, context=context, cause="drain")


async def pause_host(node, subject=HOST, **changes):
    await node.record_evidence(evidence := pause(node.peer.host.time(), subject, **changes))
    node.deny(subject, expires=evidence.until)
