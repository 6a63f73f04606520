"""Runs `trustnode`, or a libtorrent seed with a Guard, and counts the detector's looks.

Each look adds a byte to the file `looks` in the home folder. Peers pace themselves by that, so
what they take before a verdict does not depend on the speed of the machine.
"""

import asyncio
import logging
import sys
import threading
from pathlib import Path

from protocols.drain.detector import Detector
from tests.trustnode.bittorrent.watch.stock import NO_DISCOVERY
from tests.waiting import until, wait_until

COUNTED = [sys.executable, "-m", __spec__.name]
LOOKS = "looks"


class Pace:
    """A Pace lets its peers take so many bytes between two looks. Nothing is saved up."""

    def __init__(self, host, per_look):
        self.per_look = per_look
        self._file = host.folder / LOOKS
        self._lock = threading.Lock()
        self._look = None
        self._left = 0

    def looks(self):
        return self._file.stat().st_size if self._file.exists() else 0

    def has_room(self, spent):
        """Counts the bytes, and says whether more may pass before the next look."""
        with self._lock:
            if (look := self.looks()) != self._look:
                self._look, self._left = look, self.per_look
            self._left -= spent
            return self._left >= 0

    def spend(self, amount):
        """Waits until these bytes may pass, and returns whether it had to."""
        if self.has_room(amount):
            return False
        return wait_until(lambda: self.has_room(amount), every=0.1)

    def wait(self, looks):
        goal = self.looks() + looks
        wait_until(lambda: self.looks() >= goal, every=0.1)


class GuardedSeed:
    """A GuardedSeed is a libtorrent application in a process of its own."""

    def __init__(self, host, address, network, torrents):
        self._folder = host.folder / "seed"
        for torrent in torrents:
            torrent.write(self._folder)
            (self._folder / f"{torrent.name}.torrent").write_bytes(torrent.file)
        words = "guard", "{}:{}".format(*address), self._folder, network
        self.process = host.start("watch.log", *COUNTED, *words)

    def call(self, torrent, address, port):
        (self._folder / f"{torrent.name} {address} {port}.call").touch()


def _count_looks():
    judge = Detector.judge

    def counting(*arguments, **keywords):
        with (Path.home() / LOOKS).open("ab") as file:
            file.write(b".")
        return judge(*arguments, **keywords)

    Detector.judge = counting


async def _guard(address, folder, network):
    """Seeds the folder's torrents as an application would, and serves the node's API."""
    import libtorrent as lt

    from trustnode import Node
    from trustnode.api.server import serve
    from trustnode.bittorrent import Guard
    from trustnode.bittorrent.client.sessions import is_checked

    logging.basicConfig(level=logging.INFO, format="%(asctime)s %(message)s")
    session = lt.session(NO_DISCOVERY | {"listen_interfaces": address, "unchoke_slots_limit": -1})
    handles = {}
    for file in Path(folder).glob("*.torrent"):
        params = lt.load_torrent_file(str(file))
        params.save_path = folder
        params.flags = lt.torrent_flags.apply_ip_filter | lt.torrent_flags.disable_pex
        handles[file.stem] = session.add_torrent(params)
    await until(lambda: all(map(is_checked, handles.values())))
    home = Path.home() / ".local/share/trustnode"
    node = Node(home, listen="127.0.0.1:0", identity_work=0, network=network)
    async with node, serve(node), Guard(node, session, pop_alerts=True, drain=True):
        while True:
            for file in Path(folder).glob("*.call"):
                name, peer, port = file.stem.split()
                handles[name].connect_peer((peer, int(port)))
                file.unlink()
            await asyncio.sleep(0.2)


if __name__ == "__main__":
    _count_looks()
    if sys.argv[1] == "guard":
        asyncio.run(_guard(*sys.argv[2:]))
    else:
        from trustnode.cli import main

        main()
