"""The parts that honest peers play. Each looks guilty in some way, and each must finish."""

from tests.trustnode.bittorrent.watch.cases.common import CLIENT
from tests.trustnode.bittorrent.watch.cases.parts import MB, MIB, at_once, mib, needs
from tests.trustnode.bittorrent.watch.debian import NEWEST
from tests.trustnode.bittorrent.watch.programs import DownloadingTransmission
from tests.trustnode.bittorrent.watch.swarm import TRACKER, LateTaker, Torrent, start_tracker
from tests.waiting import wait_until

HIDES = {"send_redundant_have": False}


@needs(mib(96), sessions=1)
def hides_have(part):
    assert part.finish(**HIDES)
    part.check_spared(after_a_test=True)


@needs(mib(48), sessions=1)
def hides_have_and_was_called_by_the_seed(part):
    """It cannot come back by itself. Transmission cannot be told whom to call."""
    if hasattr(part.seed, "call"):
        with part.downloader(**HIDES, enable_incoming_utp=False) as peer:
            peer.add(part.torrent, calls=False)
            part.seed.call(part.torrent, part.address, peer.port)
            assert peer.download(unless=part.bans)
        part.check_spared(after_a_test=True)


@needs(mib(48), sessions=1)
def hides_have_over_utp(part):
    """By default it could take two minutes to notice a drop. With Transmission it uses TCP."""
    impatient = {"peer_timeout": 15, "min_reconnect_time": 1, "max_failcount": 30}
    assert part.finish(**HIDES, **impatient, enable_outgoing_utp=True)
    part.check_spared()


@needs(mib(64), sessions=1)
def super_seeds(part):
    """It sends no bitfield, so after its link has broken it seems to start again."""
    with part.downloader(min_reconnect_time=1) as peer:
        peer.add(part.torrent, super_seeds=True)
        assert peer.download(0.4, unless=part.bans)
        peer.handle.pause()
        part.pace.wait(2)
        peer.handle.resume()
        assert peer.download(unless=part.bans)
    part.check_spared()


@needs(mib(64))
def announces_late(part):
    peer = part.taker(kind=LateTaker, shows=True)
    assert peer.take(0.95, unless=part.bans)
    part.check_spared(after_a_test=True)


@needs(mib(48), sessions=1)
def adds_the_torrent_again_once(part):
    with part.downloader() as peer:
        peer.add(part.torrent)
        assert peer.download(0.6, unless=part.bans)
        peer.delete()
        peer.add(part.torrent)
        assert peer.download(unless=part.bans)
    part.check_spared()


@needs(mib(64, more=1000), sessions=1)
def picks_one_file_and_hides_have(part):
    with part.downloader(**HIDES) as peer:
        peer.add(part.torrent, priorities=[4, 0])
        assert peer.download(unless=part.bans)
    part.check_spared()


@needs(mib(96, piece=16 * MIB), per_look=6 * MB, sessions=1)
def has_large_pieces_and_hides_have(part):
    assert part.finish(**HIDES)
    part.check_spared()


@needs(mib(96, piece=16 * MIB), sessions=1)
def transmission_downloads_large_pieces(part):
    """It works on many pieces at once, so it has little to show for a long time."""
    start_tracker(part.host, *CLIENT)
    peer = DownloadingTransmission(part.host, NEWEST, part.address)
    torrent = Torrent(part.torrent.name, part.torrent.pieces, piece=16 * MIB, tracker=TRACKER)
    peer.add(torrent)
    wait_until(lambda: peer.is_seeding(torrent) or part.bans(), every=0.5)
    part.check_spared()


@needs(mib(32), per_look=6 * MB, sessions=1)
def three_downloads_at_one_address(part):
    for settings in ({}, HIDES, {}):
        assert part.finish(**settings)
    part.check_spared()


@needs(mib(20), per_look=6 * MB, sessions=1)
def a_crowd_at_one_address(part):
    """They all run the same program. The address may be paused, and each pause is lifted."""
    for _ in range(6):
        with part.downloader(min_reconnect_time=1) as peer:
            peer.add(part.torrent)
            while not peer.download(unless=lambda: part.node.unlist(part.address)):
                assert not part.published()
    assert not part.published()


@needs(mib(20), per_look=16 * MB, sessions=8)
def a_crowd_in_one_range(part):
    assert all(at_once(part.finish, part.addresses[:8]))
    part.check_spared()


HONEST_PEERS = [
    hides_have,
    hides_have_and_was_called_by_the_seed,
    hides_have_over_utp,
    super_seeds,
    announces_late,
    adds_the_torrent_again_once,
    picks_one_file_and_hides_have,
    has_large_pieces_and_hides_have,
    transmission_downloads_large_pieces,
    three_downloads_at_one_address,
    a_crowd_at_one_address,
    a_crowd_in_one_range,
]
