"""Holds the addresses and the steps that the cases with real clients share."""

from protocols.errors import NetworkError
from tests.trustnode.bittorrent.watch.counted import COUNTED
from tests.trustnode.bittorrent.watch.hosts import TRUSTNODE
from tests.trustnode.bittorrent.watch.programs import KINDS, PEERS
from tests.trustnode.bittorrent.watch.swarm import Taker
from tests.waiting import wait_until
from trustnode.remote import RemoteNode

CLIENT = "192.0.2.1", PEERS
DRAINER = "203.0.113.7"
DRAINER_6 = "2001:db8:1:2::9"
HONEST = "198.51.100.5"
MEMBER = "198.51.100.6"  # of a private tracker
THEIRS = "198.51.100.66"  # whom the user keeps out
NODE = ["--listen", "127.0.0.1:0", "--identity-work", "0"]


def start_client(host, kind, release, *more_addresses):
    host.own(CLIENT[0], DRAINER, DRAINER_6, HONEST, MEMBER, THEIRS, *more_addresses)
    return KINDS[kind](host, release)


def node_of(host):
    """Returns the host's node, for `host.call`. That is far cheaper than a command."""
    return RemoteNode(host.folder / ".local/share/trustnode")


def run_node(host):
    process = host.start("node.log", *TRUSTNODE, "run", *NODE)
    wait_until(lambda: host.call(node_of(host).status), every=0.2, despite=NetworkError)
    return process


def watch(client, *flags):
    host = client.host
    before = host.log("watch.log").count("watching")
    command = *COUNTED, "watch", client.kind, client.url, *client.login, *NODE, *flags
    process = host.start("watch.log", *command)
    wait_until(
        lambda: host.log("watch.log").count("watching") > before or process.poll(), every=0.1
    )
    assert process.poll() is None
    return process


def has_logged(host, words):
    return words in host.log("watch.log")


def has_convicted(host):
    return has_logged(host, "is a drainer")


def logged(host, words):
    wait_until(lambda: has_logged(host, words), every=0.1)


def rated(host):
    """Returns the cause of each of the node's ratings, by subject."""
    return {one["subject"]: one["cause"] for one in host.call(node_of(host).ratings)}


def is_let_in(host, torrent, address):
    """Says whether the address gets an answer to its handshake."""
    client = ("::1", PEERS) if ":" in address else CLIENT
    return host.call(Taker(torrent, address, client).visit, 0)


def wait_until_let_in(host, torrent, address):
    wait_until(lambda: is_let_in(host, torrent, address), every=0.2)
