"""A stock libtorrent session that downloads from one seed, and finds no peers by itself."""

import shutil
import tempfile

import pytest

from tests.waiting import wait_until

NO_DISCOVERY = dict.fromkeys(["enable_dht", "enable_lsd", "enable_upnp", "enable_natpmp"], False)
_CRAWL = 50_000  # bytes a second, while it waits for a look


class Downloader:
    """A Downloader has libtorrent's default settings, but calls over TCP unless told otherwise.

    Its uTP stalls under a rate limit. It reconnects by itself: within seconds after its first drop
    or two, and then after a minute.
    """

    def __init__(self, address, client, pace, **settings):
        self._lt = pytest.importorskip("libtorrent")
        self.address = address
        self.taken = 0
        self._client = client
        self._pace = pace
        own = {"listen_interfaces": f"{address}:0", "outgoing_interfaces": address}
        self._settings = NO_DISCOVERY | own | {"enable_outgoing_utp": False} | settings

    def __enter__(self):
        self._session = self._lt.session(self._settings)
        self.port = self._session.listen_port()
        self._folder = tempfile.mkdtemp(prefix="trustnode-test-")
        return self

    def __exit__(self, *error):
        self.handle = self._session = None
        shutil.rmtree(self._folder)

    def add(self, torrent, *, priorities=(), super_seeds=False, calls=True):
        lt = self._lt
        params = lt.add_torrent_params()
        params.ti = lt.torrent_info(lt.bdecode(torrent.file))
        params.save_path = tempfile.mkdtemp(dir=self._folder)
        params.flags = lt.torrent_flags.disable_pex
        params.file_priorities = list(priorities)
        params.download_limit = _CRAWL
        self.handle = self._session.add_torrent(params)
        self._counted = 0
        wait_until(lambda: self.handle.status().state == lt.torrent_status.downloading, every=0.1)
        if super_seeds:  # as one of `params.flags`, libtorrent would clear it
            self.handle.set_flags(lt.torrent_flags.super_seeding)
        if calls:
            self.handle.connect_peer(self._client)

    def delete(self):
        self._session.remove_torrent(self.handle, self._lt.session.delete_files)
        wait_until(lambda: not self._session.get_torrents(), every=0.1)

    def download(self, share=1.0, unless=lambda: False):
        """Goes on until it has this share of what it wants. False if `unless` came true first."""

        def has_enough():
            status = self.handle.status()
            more = status.total_payload_download - self._counted
            self._counted += more
            self.taken += more
            has_room = self._pace.has_room(more)
            self.handle.set_download_limit(self._pace.per_look if has_room else _CRAWL)
            return status.total_wanted_done >= share * status.total_wanted

        wait_until(lambda: has_enough() or unless(), every=0.2)
        return has_enough()
