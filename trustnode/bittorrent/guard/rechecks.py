"""Rechecks a torrent that a corrupt piece has left stuck just short of its end.

libtorrent gets stuck in two ways:
- When a piece fails its hash, it forgets the blocks so as to fetch them again. Now and then the
  disk reports a block as written only after that. If it is the piece's only block, the piece looks
  complete, but is never hashed or requested again.
- After a failure it may ask nobody for the last pieces, although connected peers offer them.

A recheck frees it. That reads the whole torrent, so it waits until nothing is being downloaded.
"""

import asyncio
from typing import NoReturn

import libtorrent as lt

from trustnode.bittorrent import log

CHECK_EVERY = 5.0  # seconds, which is ample for hashing a piece that is on the disk
_WRITTEN = 3  # libtorrent's block_info::finished, which the bindings do not name
_HALTED = lt.torrent_flags.paused | lt.torrent_flags.upload_mode


class Rechecks:
    def __init__(self) -> None:
        self._torrents: dict[int, lt.torrent_handle] = {}  # with a failed piece, by hash(handle)

    def note_failure(self, handle: lt.torrent_handle) -> None:
        self._torrents[hash(handle)] = handle

    async def run(self) -> NoReturn:
        """Rechecks a torrent that is found stuck at the same point twice, once for each failure."""
        stuck: dict[int, int] = {}
        while True:
            await asyncio.sleep(CHECK_EVERY)
            earlier, stuck = stuck, {}
            for torrent, handle in list(self._torrents.items()):
                try:
                    if (done := await asyncio.to_thread(_stuck_at, handle)) is None:
                        continue
                    stuck[torrent] = done
                    if earlier.get(torrent) == done:
                        log.info("rechecking a torrent that is stuck on a corrupt piece")
                        handle.force_recheck()
                        del self._torrents[torrent]
                except RuntimeError:  # it has been removed
                    del self._torrents[torrent]


def _stuck_at(handle: lt.torrent_handle) -> int | None:
    """Returns how many bytes the download has, if it seems stuck."""
    status = handle.status(lt.torrent_handle.query_accurate_download_counters)
    if status.state != lt.torrent_status.downloading or status.flags & _HALTED:
        return None
    if status.total_wanted_done < status.total_wanted:  # this counts blocks still being written
        peers = handle.get_peer_info()
        is_stuck = any(map(_offers_data, peers)) and not any(p.download_queue_length for p in peers)
    else:
        pieces = handle.get_download_queue()
        is_stuck = all(block["state"] == _WRITTEN for piece in pieces for block in piece["blocks"])
    return status.total_wanted_done if is_stuck else None


def _offers_data(peer: lt.peer_info) -> bool:
    is_choking = peer.flags & lt.peer_info.remote_choked
    return bool(peer.flags & lt.peer_info.interesting and not is_choking)
