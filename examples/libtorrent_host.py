"""An application's own libtorrent session and alert loop, with a guard attached.

python examples/libtorrent_host.py TORRENT DIRECTORY PEER_IP PEER_PORT [BOOTSTRAP_HOST:PORT]
"""

import asyncio
import sys
from pathlib import Path

import libtorrent as lt

from trustnode import Node
from trustnode.bittorrent import Guard


async def main(torrent: str, directory: str, ip: str, port: str, *bootstrap: str) -> None:
    discovery = ("enable_dht", "enable_lsd", "enable_upnp", "enable_natpmp")
    session = lt.session({"listen_interfaces": "127.0.0.1:0"} | dict.fromkeys(discovery, False))
    session.apply_settings({"alert_mask": lt.alert_category.status})
    params = lt.load_torrent_file(torrent)
    params.save_path = directory

    node = Node(Path(directory, ".node"), listen="127.0.0.1:0", bootstrap=bootstrap)
    async with node, Guard(node, session) as guard:
        handle = session.add_torrent(params)
        handle.connect_peer((ip, int(port)))
        finished = False
        while not finished:
            await asyncio.sleep(0.05)
            for alert in guard.observe(session.pop_alerts()):
                print(alert.message())
                finished |= isinstance(alert, lt.torrent_finished_alert)
    for address, record in guard.peers.items():
        print(address, record)


if __name__ == "__main__":
    asyncio.run(main(*sys.argv[1:]))
