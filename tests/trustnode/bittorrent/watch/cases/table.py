"""Drainers and honest peers of every kind meet each real seed, with the default settings."""

from tests.trustnode.bittorrent.watch.cases import drainers, honest
from tests.trustnode.bittorrent.watch.cases.parts import play_all
from tests.trustnode.bittorrent.watch.debian import NEWEST, OLDEST


def every_kind_of_peer_gets_its_due(host, kind, release=None):
    play_all(host, [*drainers.DRAINERS, *honest.HONEST_PEERS], kind, release)


def transmission_3_does_the_safe_part_and_says_so(host):
    plays = [
        drainers.stays_at_nothing_where_none_is_tested,
        drainers.has_a_drainers_name,
        honest.has_large_pieces_and_hides_have,
        honest.adds_the_torrent_again_once,
        honest.super_seeds,
        honest.a_crowd_in_one_range,
    ]
    play_all(host, plays, "transmission", OLDEST)
    at_the_start, _, later = host.log("watch.log").partition("no suspect is tested")
    assert "watching" in at_the_start and "198.18." not in at_the_start
    assert later and "testing" not in later


CASES = [
    (every_kind_of_peer_gets_its_due, "transmission", NEWEST),
    (every_kind_of_peer_gets_its_due, "qbittorrent", OLDEST),
    (every_kind_of_peer_gets_its_due, "qbittorrent", NEWEST),
    (every_kind_of_peer_gets_its_due, "guard"),
    (transmission_3_does_the_safe_part_and_says_so,),
]
