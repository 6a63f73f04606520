"""Rechecking a torrent that a corrupt piece has left stuck just short of its end.

When a piece fails its hash, libtorrent forgets its blocks so as to fetch them again. Now and then
the disk reports a block as written only after that. If it is the piece's only block, the piece
looks complete, but is never hashed or requested again. Only a recheck frees it. That reads the
whole torrent, so it waits until there is nothing else to download.
"""

import asyncio
import logging

import libtorrent as lt

LOOK_EVERY = 5.0  # seconds, which is ample for hashing a piece that is on the disk
_WRITTEN = 3  # libtorrent's block_info::finished, which the bindings do not name

log = logging.getLogger("trustnode.bittorrent")


class Rechecks:
    def __init__(self) -> None:
        self._torrents: dict[int, lt.torrent_handle] = {}  # with a failed piece, by hash(handle)

    def note_failure(self, handle: lt.torrent_handle) -> None:
        self._torrents[hash(handle)] = handle

    async def run(self) -> None:
        """Recheck each torrent that awaits a hash at two looks in a row, once for each failure."""
        waiting: set[int] = set()
        while True:
            await asyncio.sleep(LOOK_EVERY)
            waited, waiting = waiting, set()
            for torrent, handle in list(self._torrents.items()):
                try:
                    if not await asyncio.to_thread(_awaits_only_hashes, handle):
                        continue
                    waiting.add(torrent)
                    if torrent in waited:
                        log.info("rechecking a torrent that is stuck on a corrupt piece")
                        handle.force_recheck()
                        del self._torrents[torrent]
                except RuntimeError:  # it has been removed
                    del self._torrents[torrent]


def _awaits_only_hashes(handle: lt.torrent_handle) -> bool:
    """Whether every wanted block is on the disk, and yet the download has not finished."""
    status = handle.status(lt.torrent_handle.query_accurate_download_counters)
    if status.state != lt.torrent_status.downloading or status.flags & lt.torrent_flags.paused:
        return False
    if status.total_wanted_done < status.total_wanted:  # this counts blocks still being written
        return False
    pieces = handle.get_download_queue()
    return all(block["state"] == _WRITTEN for piece in pieces for block in piece["blocks"])
