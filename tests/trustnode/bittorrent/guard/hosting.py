"""What an application does with its session, for the tests of the guard."""

from trustnode.bittorrent.client.download import Download
from trustnode.bittorrent.client.torrents import load_torrent


def add(session, content, folder, peers):
    torrent = load_torrent(content.torrent)
    torrent.save_path = str(folder)
    handle = session.add_torrent(torrent)
    for peer in peers:
        handle.connect_peer(peer)
    return handle


def download(session, guard, torrent, folder, peers, patience=30, **options):
    return Download(
        session=session,
        guard=guard,
        torrent=load_torrent(torrent),
        directory=folder,
        peers=peers,
        patience=patience,
        **options,
    )


def filtered(session, host):
    return bool(session.get_ip_filter().access(host) & 1)


async def rated(node):
    """Returns the numbers of good and bad ratings that the node has given each address."""
    counts = {}
    for rating in await node.ratings(context="bittorrent"):
        address = rating["subject"].removeprefix("ip:")
        good, bad = counts.get(address, (0, 0))
        counts[address] = (good + 1, bad) if rating["score"] else (good, bad + 1)
    return counts
