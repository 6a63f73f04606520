"""The parts that drainers play, with what must become of each and how much it may take first."""

from tests.trustnode.bittorrent.watch.cases.parts import MB, MIB, at_once, mib, needs
from tests.trustnode.bittorrent.watch.swarm import ASKED_AHEAD
from tests.waiting import wait_until


@needs(mib(64))
def stays_at_nothing(part):
    drainer = part.taker()
    part.drain(drainer)
    part.check_taken(drainer.taken, part.bound())
    part.check_convicted()
    (evidence,) = part.bans()
    (dealing,) = evidence["dealings"]
    assert (dealing["torrent"], dealing["progress"]) == (part.torrent.name, 0)
    assert dealing["held"] == part.torrent.size
    assert 0.7 * drainer.taken < dealing["sent"] == evidence["lost"] < 1.3 * drainer.taken
    assert dealing["sent"] <= part.bound() + ASKED_AHEAD
    assert dealing["program"]
    assert dealing["first_seen"] < evidence["tests"][0] < evidence["tests"][1] < evidence["at"]


@needs(mib(64, piece=MIB, more=4000))
def drains_the_one_file_that_we_hold_of_a_pack(part):
    drainer = part.taker()
    part.drain(drainer)
    part.check_taken(drainer.taken, part.bound())
    part.check_convicted()
    (dealing,) = part.bans()[0]["dealings"]
    assert dealing["held"] == part.torrent.size
    assert dealing["sent"] <= part.bound() + ASKED_AHEAD


@needs(*[mib(16)] * 12, per_look=6 * MB)
def spreads_over_twelve_torrents(part):
    drainers = [part.taker(torrent) for torrent in part.torrents]
    at_once(part.drain, drainers)
    part.check_taken(sum(one.taken for one in drainers), 1.5 * part.bound())
    part.check_convicted()


@needs(*[mib(16)] * 6)
def moves_to_another_torrent_when_dropped(part):
    drainers = [part.taker(torrent) for torrent in part.torrents]

    def is_banned():
        next(one for one in drainers if not one.taken).visit(10)
        return part.bans()

    wait_until(is_banned, every=0.3)
    part.check_taken(sum(one.taken for one in drainers), 1.5 * part.bound())
    part.check_paused()


@needs(mib(64))
def moves_to_another_address_when_dropped(part):
    """A client that cannot ban a range lets each new host in until the next look."""
    drainers = []

    def is_banned():
        drainers.append(part.taker(address=part.addresses[len(drainers)]))
        drainers[-1].visit(5)
        return part.bans()

    wait_until(is_banned, every=0.3)
    part.check_taken(sum(one.taken for one in drainers), 1.5 * part.bound())
    (evidence,) = part.bans()
    assert (evidence["subject"], evidence["outcome"]) == (f"ip:{part.range}", "paused")
    assert not part.published()
    newcomer = part.taker(address=part.addresses[-1])
    assert not newcomer.visit(1)
    part.check_taken(newcomer.taken, 2 * part.pace.per_look)


@needs(mib(64), per_look=6 * MB)
def spreads_over_four_hosts_at_once(part):
    drainers = [part.taker(address=address) for address in part.addresses[:4]]
    at_once(part.drain, drainers)
    part.check_taken(sum(one.taken for one in drainers), 1.5 * part.bound())


@needs(mib(128))
def takes_a_little_and_starts_again(part):
    """It shows true progress, as a queue of people at one address would. So it is only paused."""
    drainer = part.taker(shows=True)
    little = 12 * MB

    def is_banned():
        drainer.kept.clear()
        drainer.visit(little / part.torrent.size)
        return part.bans() or drainer.taken > 2 * part.torrent.size

    wait_until(is_banned, every=0.3)
    part.check_taken(drainer.taken, little + part.bound())
    part.check_paused()


@needs(mib(20), per_look=8 * MB, sessions=1)
def deletes_and_takes_again(part):
    size = part.torrent.size
    with part.downloader() as drainer:

        def is_banned():
            drainer.add(part.torrent)
            drainer.download(unless=part.bans)
            drainer.delete()
            return part.bans()

        wait_until(is_banned)
    assert drainer.taken > 3 * size
    part.check_taken(drainer.taken, 3 * size + 5 * part.pace.per_look)
    part.check_paused()


@needs(mib(64), per_look=2 * MB, sessions=1)
def has_a_drainers_name(part):
    with part.downloader(user_agent="dt/torrent/v1.00", peer_fingerprint="-DT0001-") as drainer:
        drainer.add(part.torrent)
        assert not drainer.download(unless=part.bans)
    (evidence,) = part.bans()
    assert not evidence["tests"]
    part.check_taken(drainer.taken, 3 * part.pace.per_look)
    part.check_paused()


@needs(mib(20), per_look=6 * MB)
def stays_at_nothing_where_none_is_tested(part):
    """The watcher reckons its bytes from its speed, and counts at least 70% of them."""
    drainer = part.taker()
    assert not drainer.take(8, unless=part.bans, rate=part.pace.per_look / 2)
    assert drainer.taken > part.torrent.size
    part.check_taken(drainer.taken, 2 * part.torrent.size / 0.7 + 5 * part.pace.per_look)
    part.check_convicted()
    assert not part.bans()[0]["tests"]


DRAINERS = [
    stays_at_nothing,
    drains_the_one_file_that_we_hold_of_a_pack,
    spreads_over_twelve_torrents,
    moves_to_another_torrent_when_dropped,
    moves_to_another_address_when_dropped,
    spreads_over_four_hosts_at_once,
    takes_a_little_and_starts_again,
    deletes_and_takes_again,
    has_a_drainers_name,
]
