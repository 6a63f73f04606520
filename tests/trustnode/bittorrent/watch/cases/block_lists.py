"""A client loads a node's block list by itself, with no watcher."""

from urllib.request import ProxyHandler, build_opener

from tests.trustnode.bittorrent.watch.cases.common import (
    is_let_in,
    node_of,
    run_node,
    start_client,
    wait_until_let_in,
)
from tests.trustnode.bittorrent.watch.debian import OLDEST
from tests.trustnode.bittorrent.watch.programs import KINDS
from tests.trustnode.bittorrent.watch.swarm import Torrent
from tests.waiting import wait_until

IPV4 = ["203.0.113.7", "198.51.100.5"]
IPV6 = ["2001:db8:1:2::9"]
NEIGHBOURS = ["203.0.113.8", "198.51.100.6", "2001:db8:1:3::9"]


def the_client_turns_away_those_on_the_list_and_no_others(host, kind, form):
    client = start_client(host, kind, OLDEST, "203.0.113.8", "2001:db8:1:3::9")
    client.seed(torrent := Torrent("public", pieces=4))
    run_node(host)
    node = node_of(host)
    for subject in ("ip:203.0.113.7", "ip:2001:db8:1:2::/64"):
        host.call(node.report, subject, 0, context="bittorrent")
    host.call(node.deny, "198.51.100.4/30")
    host.call(node.allow, "198.51.100.6")
    url = host.trustnode("blocklist", "--url", "--format", form).strip()
    rules = _into_qbittorrent(client, url, form) if kind == "qbittorrent" else _update(client, url)
    for address in NEIGHBOURS:
        wait_until_let_in(host, torrent, address)
    refused = [address for address in IPV4 + IPV6 if not is_let_in(host, torrent, address)]
    has_ipv6 = (kind, form) == ("qbittorrent", "dat")  # Transmission reads it from 4.0
    assert (rules, refused) == ((4, IPV4 + IPV6) if has_ipv6 else (3, IPV4))


def _update(transmission, url):
    transmission.rpc("session-set", {"blocklist-url": url, "blocklist-enabled": True})
    return transmission.rpc("blocklist-update")["blocklist-size"]


def _into_qbittorrent(client, url, form):
    with client.host.call(build_opener(ProxyHandler({})).open, url) as answer:
        (file := client.home / f"list.{form}").write_bytes(answer.read())
    client.set(ip_filter_path=str(file), ip_filter_enabled=True)

    def parsed():
        lines = [entry["message"] for entry in client.get("log/main")]
        assert not any("malformed" in line for line in lines), lines
        return [int(line.split()[-1]) for line in lines if "rules applied" in line]

    return wait_until(lambda: max(parsed(), default=0), every=0.2)


CASES = [
    (the_client_turns_away_those_on_the_list_and_no_others, kind, form)
    for kind in KINDS
    for form in ("dat", "p2p")
]
