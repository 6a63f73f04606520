"""Real Transmissions, through downloads that last minutes. All cases share those minutes."""

import json
import re
import socket
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from tests.trustnode.daemon.processes import eventually
from tests.trustnode.watch import fakes
from tests.trustnode.watch.hosts import Host
from tests.trustnode.watch.programs import Transmission
from tests.trustnode.watch.swarm import Taker, Torrent
from tests.trustnode.watch.test_real_clients import CLIENT, DRAINER, HONEST, RELEASES, watch

pytestmark = pytest.mark.system

EVEN = 400_000  # bytes a second: no minute holds the 2.5 copies that convict
FIELDS = ["hashString", "totalSize", "isPrivate", "status", "corruptEver", "peer-limit"]
FIELDS += ["uploadedEver", "downloadedEver", "peers"]


def uneven(taken):
    """Three minutes for one copy."""
    return (60_000, 900_000, 100_000, 250_000)[taken // 2_000_000 % 4]


def shown(client, torrent):
    asked = {"ids": [torrent.hash.hex()], "fields": FIELDS}
    return client.rpc("torrent-get", asked)["torrents"][0]


def downloads(host, release):
    """Each peer has a torrent to itself, so the torrent's own total is the truth about it."""
    client = Transmission(host, release)
    once, again = Torrent("once"), Torrent("again")
    client.seed(once)
    client.seed(again)
    watcher = watch(client)
    honest = host.begin(Taker(once, HONEST, CLIENT).visit, 1, rate=uneven)
    drainer = host.begin(Taker(again, DRAINER, CLIENT).visit, 5, rate=EVEN)
    samples = []
    while not (honest.done() and drainer.done()):
        samples.append((time.monotonic(), shown(client, again)))
        time.sleep(0.5)
    ratings = host.trustnode("ratings", "--json")
    watcher.terminate()
    watcher.wait(60)
    (file,) = host.folder.rglob("drain.json")
    accounts = json.loads(file.read_text())["state"]
    return {
        "finished": (honest.result(), drainer.result()),
        "rated": [one["subject"] for one in ratings],
        "counted": [
            sum(a["taken"] for a in accounts[t.hash.hex()].values()) for t in (once, again)
        ],
        "sent": [shown(client, torrent)["uploadedEver"] for torrent in (once, again)],
        "version": client.rpc("session-get")["version"],
        "samples": samples,
    }


class Tracker(BaseHTTPRequestHandler):
    """It knows one peer, the drainer."""

    def do_GET(self):
        self.server.announces.append(self.path)
        self.send_response(200)
        self.end_headers()
        peer = socket.inet_aton(DRAINER) + (6881).to_bytes(2)
        self.wfile.write(b"d8:intervali1800e5:peers6:%se" % peer)


def called_peer(host, stack, has_company):
    """Transmission 3 calls a peer, which is then banned. Returns what came of that."""
    tracker = stack.enter_context(host.call(HTTPServer, ("127.0.0.1", 81), Tracker))
    tracker.announces = []
    host.begin(tracker.serve_forever)
    stack.callback(tracker.shutdown)
    listener = stack.enter_context(host.call(socket.create_server, (DRAINER, 6881)))
    client = Transmission(host, "installed")
    client.rpc("session-set", {"encryption": "tolerated"})
    client.seed(torrent := Torrent("public", tracker="http://127.0.0.1:81/announce"))
    drainer = Taker(torrent, DRAINER, CLIENT)
    listener.settimeout(90)
    call = host.begin(drainer.answer, listener, 2, rate=100_000)
    eventually(lambda: drainer.taken)
    if has_company:
        honest = Taker(torrent, HONEST, CLIENT)
        host.begin(honest.visit, 1, rate=100_000)
        eventually(lambda: honest.taken)
    watch(client)
    host.trustnode("deny", DRAINER)
    eventually(lambda: re.search(f"(banned|the ban of) {DRAINER}", host.log("watch.log")))
    log = host.log("watch.log")
    announces = tracker.announces.copy()
    if has_company:
        client.stop()  # as the log advises
        client.start()
    assert not call.result(90)
    eventually(lambda: host.call(Taker(torrent, HONEST, CLIENT).visit, 0.01), patience=120)
    listener.settimeout(25)  # it calls a peer again within ten seconds
    try:
        listener.accept()[0].close()
        is_called = True
    except TimeoutError:
        is_called = False
    announces = announces if has_company else tracker.announces
    return {"log": log, "called": is_called, "announces": announces, **shown(client, torrent)}


@pytest.fixture(scope="module")
def cases(tmp_path_factory):
    folder = tmp_path_factory.mktemp("long")
    with ExitStack() as stack:

        def host(name):
            host = Host(stack, folder / name)
            host.own(CLIENT[0], DRAINER, HONEST)
            return host

        work = {name: (downloads, host(name), name) for name in RELEASES}
        work |= {
            name: (called_peer, host(name), stack, name != "alone") for name in ("alone", "few")
        }
        with ThreadPoolExecutor(len(work)) as threads:
            begun = {name: threads.submit(*call) for name, call in work.items()}
    for log in folder.glob("*/watch.log"):
        print(log, log.read_text(), sep="\n")
    return lambda name: begun[name].result()


@pytest.mark.parametrize("release", RELEASES)
def test_the_honest_peer_finishes_and_the_even_paced_drainer_is_caught(cases, release):
    case = cases(release)
    assert case["finished"] == (True, False)
    assert case["rated"] == [f"ip:{DRAINER}"]
    shares = [counted / sent for counted, sent in zip(case["counted"], case["sent"], strict=True)]
    print(release, "counted these shares of what was sent:", shares, case["sent"])
    assert all(0.7 < share <= 1 for share in shares)


@pytest.mark.parametrize("release", RELEASES)
def test_the_fake_shows_what_the_real_one_does(cases, release):
    case = cases(release)
    fake = fakes.Transmission(case["version"])
    peer = fake.connect(fakes.Peer(DRAINER))
    pairs = []
    for now, real in case["samples"]:
        if real["peers"]:
            fake.clock = lambda now=now: now
            peer.sent = real["uploadedEver"]
            made_up = fake.shown("t")
            assert made_up.keys() == real.keys()
            pairs.append((made_up["peers"][0], real["peers"][0]))
    assert peer.sent > 120 * EVEN  # so that a sum over a minute is far from the total
    for made_up, real in pairs:
        assert made_up.keys() <= real.keys()
        assert ("bytes_to_peer" in made_up) == ("bytes_to_peer" in real)

    def mean(field, side):
        return sum(pair[side].get(field, 0) for pair in pairs) / len(pairs)

    print(release, [(mean(f, 0), mean(f, 1)) for f in ("bytes_to_peer", "rateToPeer")])
    assert mean("bytes_to_peer", 0) == pytest.approx(mean("bytes_to_peer", 1), rel=0.1)
    assert mean("rateToPeer", 0) == pytest.approx(mean("rateToPeer", 1), rel=0.3)


@pytest.mark.parametrize("name", ["alone", "few"])
def test_a_ban_of_a_peer_that_version_3_calls_holds_or_the_advice_works(cases, name):
    case = cases(name)
    assert (f"banned {DRAINER}" in case["log"]) == (name == "alone")
    assert ("Restart Transmission" in case["log"]) == (name == "few")
    assert not case["called"]
    assert (case["status"], case["peer-limit"]) == (6, 50)
    assert not [path for path in case["announces"] if "event=stopped" in path]
