"""The guide's whole story: a server, and two homes behind NAT with a stock client each."""

import json
from functools import partial

import pytest

from tests.manual.pages import Commands
from tests.trustnode.bittorrent.watch.cases.common import has_convicted, logged
from tests.trustnode.bittorrent.watch.debian import OLDEST
from tests.trustnode.bittorrent.watch.hosts import TRUSTNODE, Host, connect
from tests.trustnode.bittorrent.watch.programs import PEERS, Qbittorrent, Transmission
from tests.trustnode.bittorrent.watch.stock import NO_DISCOVERY
from tests.trustnode.bittorrent.watch.swarm import Taker, Torrent
from tests.waiting import wait_until

SERVER = "192.0.2.2"
DRAINER = "203.0.113.7"
HONEST = "198.51.100.5", "198.51.100.6"
INSIDE = "192.168.1.2"  # the same in both homes
ROUTER = f"""
table ip nat {{
  chain out {{ type nat hook postrouting priority 100; oifname uplink masquerade; }}
  chain in {{
    type nat hook prerouting priority -100; iifname uplink tcp dport {PEERS} dnat to {INSIDE};
  }}
  chain own {{ type filter hook input priority 0; iifname uplink ct state new drop; }}
}}
"""


def host_beside(internet, name):
    return Host(internet.stack, internet.folder / name)


def home_at(number, internet):
    """Only the BitTorrent port is forwarded. Returns the host, and where peers call it."""
    router = host_beside(internet, f"router-{number}")
    home = host_beside(internet, f"home-{number}")
    public = f"192.0.2.{4 * number + 2}"
    connect(internet, f"192.0.2.{4 * number + 1}", router, public)
    connect(router, "192.168.1.1", home, INSIDE)
    assert router.run("nft", "-f", "-", input=ROUTER).returncode == 0
    return home, (public, PEERS)


def typed(host, line, pasted=""):
    done = host.run("sh", "-c", line, input=pasted)
    assert done.returncode == 0, done.stderr
    return done.stdout


def download(torrent, address, peer, folder):
    """Downloads as an ordinary client does."""
    lt = pytest.importorskip("libtorrent")
    mine = {"listen_interfaces": f"{address}:0", "outgoing_interfaces": address}
    session = lt.session(NO_DISCOVERY | mine | {"enable_outgoing_utp": False})
    info = lt.torrent_info(lt.bdecode(torrent.file))
    handle = session.add_torrent({"ti": info, "save_path": str(folder)})
    wait_until(lambda: handle.status().state == lt.torrent_status.downloading, every=0.2)
    handle.connect_peer(peer)
    wait_until(lambda: handle.status().is_seeding, every=0.2)
    return handle.status().total_payload_download


def one_home_finds_a_drainer_and_the_other_never_serves_it(internet):
    server = host_beside(internet, "server")
    internet.own(DRAINER, *HONEST)
    connect(internet, "192.0.2.1", server, SERVER)
    first, first_address = home_at(1, internet)
    second, second_address = home_at(2, internet)
    torrent = Torrent("film")
    clients = Qbittorrent(first, OLDEST), Transmission(second, OLDEST)

    guide = Commands("docs/guide.md", before="## With Docker")
    for client in clients:  # no node runs yet
        client.seed(torrent)
        invitation = typed(server, guide.line("trustnode invite"))
        assert "will keep trying" in typed(client.host, guide.line("trustnode join"), invitation)
    server.start("node.log", *TRUSTNODE, "run")
    for client in clients:
        watch = guide.line(f"trustnode watch {client.kind}")
        client.host.start("watch.log", "sh", "-c", f"exec {watch}")
    for home in (first, second):
        logged(home, "watching")
        wait_until(lambda home=home: home.trustnode("status", "--json")["client"], every=0.2)
        wait_until(lambda home=home: len(home.trustnode("members", "--json")) == 3, every=0.2)

    downloads = [
        internet.begin(download, torrent, address, peer, internet.folder / address)
        for address, peer in zip(HONEST, (first_address, second_address), strict=True)
    ]
    on_first = Taker(torrent, DRAINER, first_address)
    assert not internet.call(on_first.take, 20, unless=partial(has_convicted, first), rate=4e6)
    logged(second, f"banned {DRAINER}")
    on_second = Taker(torrent, DRAINER, second_address)
    assert not internet.call(on_second.visit, 1)
    assert on_second.taken == 0
    assert [one.result() for one in downloads] == [torrent.size] * 2
    for host in (first, second, server):
        (ruling,) = json.loads(typed(host, "trustnode blocklist --json"))
        assert (ruling["subject"], ruling["accusers"][0]["cause"]) == (f"ip:{DRAINER}", "drain")

    assert "#token=" in typed(second, guide.line("trustnode open"))
    typed(first, guide.line("trustnode retract"))
    for taker in (on_first, on_second):
        wait_until(lambda taker=taker: internet.call(taker.visit, 0.1), every=0.2)
    assert on_second.taken > 0
    assert second.trustnode("blocklist", "--json") == []

    (first.folder / "ipfilter.dat").write_text("203.000.113.000 - 203.000.113.255 , 000 , all\n")
    typed(first, "trustnode subscribe ~/ipfilter.dat")
    assert not internet.call(on_first.visit, 0.1, stay=60)
    typed(first, guide.line("trustnode allow"))
    wait_until(lambda: internet.call(on_first.visit, 0.1), every=0.2)

    typed(second, f"trustnode report {HONEST[0]} bad --cause drain")
    logged(first, f"banned {HONEST[0]}")
    liar = second.trustnode("status", "--json")["id"][:8]
    assert liar in typed(first, guide.line("trustnode members"))
    typed(server, guide.line("trustnode expel").replace("ID", liar))
    wait_until(lambda: liar not in typed(first, guide.line("trustnode members")), every=0.2)
    assert not first.trustnode("trust", HONEST[0], "--json")["blocked"]
    assert not guide.unused


CASES = [(one_home_finds_a_drainer_and_the_other_never_serves_it,)]
