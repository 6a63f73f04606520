"""What a host application does with its session, for the tests of the guard."""

import asyncio

from trustnode.torrent_client.torrents import load_torrent


def add(session, content, folder, peers):
    torrent = load_torrent(content.torrent)
    torrent.save_path = str(folder)
    handle = session.add_torrent(torrent)
    for peer in peers:
        handle.connect_peer(peer)
    return handle


async def until(condition):
    async with asyncio.timeout(30):
        while not condition():
            await asyncio.sleep(0.02)


def filtered(session, host):
    return bool(session.get_ip_filter().access(host) & 1)


def rated(node):
    histories = node._service.peer.log.histories("bittorrent")
    return {subject[3:]: (history.good, history.bad) for subject, history in histories.items()}
