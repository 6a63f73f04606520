"""Real Transmissions go through downloads and bans that take minutes."""

import re
import socket
import time
from itertools import product

import pytest

from tests.trustnode.bittorrent.watch import fakes
from tests.trustnode.bittorrent.watch.cases.common import (
    CLIENT,
    DRAINER,
    HONEST,
    has_convicted,
    node_of,
    rated,
    start_client,
    watch,
)
from tests.trustnode.bittorrent.watch.debian import OLDEST, RELEASES
from tests.trustnode.bittorrent.watch.swarm import TRACKER, Taker, Torrent, start_tracker
from tests.waiting import wait_until
from trustnode.bittorrent.drain.saved import SavedDetector

SLOW = 180_000  # bytes a second
UNTESTED = 22_000_000  # bytes that a peer at 0% can take before its first test
FIELDS = ["hashString", "totalSize", "isPrivate", "status", "corruptEver", "peer-limit"]
FIELDS += ["uploadedEver", "downloadedEver", "peers", "name", "haveValid", "pieceSize"]


def uneven(taken):
    """Returns a rate at which one copy takes three minutes."""
    return (60_000, 900_000, 100_000, 250_000)[taken // 2_000_000 % 4]


def patient(taken):
    """Returns a rate at which no minute holds the bytes that convict."""
    return SLOW if taken < UNTESTED else 600_000


def shown(client, torrent):
    asked = {"ids": [torrent.hash.hex()], "fields": FIELDS}
    return client.rpc("torrent-get", asked)["torrents"][0]


def the_honest_peer_finishes_and_the_patient_drainer_is_caught(host, release):
    """Each peer has a torrent to itself, so the torrent's own total is the truth about it."""
    client = start_client(host, "transmission", release)
    once, again = Torrent("once"), Torrent("again")
    client.seed(once)
    client.seed(again)
    watcher = watch(client)
    honest = host.begin(Taker(once, HONEST, CLIENT).visit, 1, rate=uneven)
    taker = Taker(again, DRAINER, CLIENT)
    drainer = host.begin(taker.take, 5, unless=lambda: has_convicted(host), rate=patient)
    samples = []

    def have_ended():
        if taker.taken < UNTESTED:
            samples.append((time.monotonic(), shown(client, again)))
        return honest.done() and drainer.done()

    wait_until(have_ended, seconds=900, every=0.5)
    assert (honest.result(), drainer.result()) == (True, False)
    assert list(wait_until(lambda: rated(host), every=0.2)) == [f"ip:{DRAINER}"]
    (evidence,) = host.call(node_of(host).call, "GET", "evidence", address=DRAINER)
    watcher.terminate()
    watcher.wait(60)
    (file,) = host.folder.rglob("drain-2.json")
    (account,) = SavedDetector(file.parent).load().suspects[f"ip:{HONEST}"].accounts.values()
    for counted, torrent in ((account.sent, once), (evidence["lost"], again)):
        assert 0.7 < counted / shown(client, torrent)["uploadedEver"] <= 1
    check_that_the_fake_shows_the_same(client.rpc("session-get")["version"], samples)


def check_that_the_fake_shows_the_same(version, samples):
    fake = fakes.Transmission(version)
    peer = fake.connect(fakes.Peer(DRAINER))
    pairs = []
    for now, real in samples:
        if real["peers"]:
            fake.clock = lambda now=now: now
            peer.sent = real["uploadedEver"]
            made_up = fake.shown("t")
            assert made_up.keys() == real.keys()
            pairs.append((made_up["peers"][0], real["peers"][0]))
    assert peer.sent > 120 * SLOW  # so that a sum over a minute is far from the total
    for made_up, real in pairs:
        assert made_up.keys() <= real.keys()
        assert ("bytes_to_peer" in made_up) == ("bytes_to_peer" in real)

    def mean(field, side):
        return sum(pair[side].get(field, 0) for pair in pairs) / len(pairs)

    assert mean("bytes_to_peer", 0) == pytest.approx(mean("bytes_to_peer", 1), rel=0.1)
    assert mean("rateToPeer", 0) == pytest.approx(mean("rateToPeer", 1), rel=0.3)


def a_ban_of_a_peer_that_version_3_calls_holds_or_the_advice_works(host, others):
    has_peers = others != "alone"
    client = start_client(host, "transmission", OLDEST)
    announces = start_tracker(host, DRAINER, 6881)
    listener = host.stack.enter_context(host.call(socket.create_server, (DRAINER, 6881)))
    client.rpc("session-set", {"encryption": "tolerated"})
    client.seed(torrent := Torrent("public", tracker=TRACKER))
    drainer = Taker(torrent, DRAINER, CLIENT)
    listener.settimeout(90)
    call = host.begin(drainer.answer, listener, 2, rate=100_000)
    wait_until(lambda: drainer.taken, every=0.2)
    if has_peers:
        honest = Taker(torrent, HONEST, CLIENT)
        host.begin(honest.visit, 1, rate=100_000)
        wait_until(lambda: honest.taken, every=0.2)
    watch(client)
    host.trustnode("deny", DRAINER)
    wait_until(
        lambda: re.search(f"(banned|the ban of) {DRAINER}", host.log("watch.log")), every=0.2
    )
    log = host.log("watch.log")
    assert (f"banned {DRAINER}" in log, "Restart Transmission" in log) == (not has_peers, has_peers)
    if has_peers:
        announces = announces.copy()  # a restart does tell the tracker
        client.stop()  # as the log advises
        client.start()
    assert not call.result(90)
    newcomer = Taker(torrent, HONEST, CLIENT)
    wait_until(lambda: host.call(newcomer.visit, 0.01), every=0.2)
    listener.settimeout(25)  # it calls a peer again within ten seconds
    with pytest.raises(TimeoutError):
        listener.accept()[0].close()
    at_last = shown(client, torrent)
    assert (at_last["status"], at_last["peer-limit"]) == (6, 50)
    assert not [path for path in announces if "event=stopped" in path]


CASES = [
    *product([the_honest_peer_finishes_and_the_patient_drainer_is_caught], RELEASES),
    *product([a_ban_of_a_peer_that_version_3_calls_holds_or_the_advice_works], ["alone", "few"]),
]
