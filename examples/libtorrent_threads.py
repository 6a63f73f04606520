"""An application with no event loop: its own libtorrent session, with a guard attached.

python examples/libtorrent_threads.py TORRENT DIRECTORY PEER_IP PEER_PORT [BOOTSTRAP_HOST:PORT]
"""

import sys
import time
from pathlib import Path

import libtorrent as lt

from trustnode import SyncNode
from trustnode.bittorrent import Guard


def main(torrent: str, directory: str, ip: str, port: str, *bootstrap: str) -> None:
    discovery = ("enable_dht", "enable_lsd", "enable_upnp", "enable_natpmp")
    session = lt.session({"listen_interfaces": "127.0.0.1:0"} | dict.fromkeys(discovery, False))
    params = lt.load_torrent_file(torrent)
    params.save_path = directory

    node = SyncNode(Path(directory, ".node"), listen="127.0.0.1:0", bootstrap=bootstrap)
    with node, Guard(node, session) as guard:
        if not guard.vet([ip]):
            sys.exit(f"{ip} is refused")
        handle = session.add_torrent(params)
        handle.connect_peer((ip, int(port)))
        finished = False
        while not finished:
            time.sleep(0.05)
            for alert in guard.observe(session.pop_alerts()):
                print(alert.message())
                finished |= isinstance(alert, lt.torrent_finished_alert)
    for address, record in guard.peers.items():
        print(address, record)


if __name__ == "__main__":
    main(*sys.argv[1:])
