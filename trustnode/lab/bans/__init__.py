"""Shared bans in a swarm: a few clients, a stream of abusers, and very many honest hosts.

Each sighting of an abuser meets one client, which asks `Ledger.blocked` and convicts the host
unless it is refused. A conviction counts from the next day. Honest hosts are met in the last two
months, and the attacker acts in the last one, over which their refusals are measured.
"""

from random import Random

from protocols.limits import CONVICTION_LASTS, DAY, HOUR
from protocols.records.ratings import BITTORRENT
from trustnode.lab.bans.honest import HonestHosts
from trustnode.lab.bans.liars import Gang
from trustnode.lab.bans.scenarios import Swarm
from trustnode.lab.bans.scores import ATTACKED, Metrics, Score, Shares
from trustnode.lab.bans.sightings import Days, Sighting
from trustnode.lab.market.world import START
from trustnode.lab.parallel import Advance, ignore
from trustnode.ledger import Ledger

_ASKED = 25  # slandered hosts that each client is asked about at the end


def play(task: tuple[Swarm, Days, int], advance: Advance = ignore) -> Metrics:
    return _Run(*task).run(advance)


class _Run:
    def __init__(self, swarm: Swarm, days: Days, seed: int) -> None:
        self.swarm = swarm
        self.days = days
        self.random = Random(seed)
        self.meeting = Random(seed)  # whom an abuser meets: the same in every scenario
        self.ledger = Ledger()
        self.now = START
        self.clients = [f"client {n}" for n in range(swarm.clients)]
        self.seeders = set(self.clients[: round(swarm.seeders * swarm.clients)])
        self.met_from = max(len(days) - 2 * ATTACKED, 0)
        self.honest = HonestHosts(swarm, days, self.met_from, self.random)
        self.gang = Gang(swarm, self.ledger, self.random, self.clients[0])
        self.score = Score(len(days))
        self.shares = Shares()
        self.convicted: dict[Sighting, float] = {}
        self.false_blocks: dict[str, set[str]] = {client: set() for client in self.clients}

    def run(self, advance: Advance) -> Metrics:
        hub, *others = self.clients
        for client in others if self.swarm.friends == "yes" else ():
            self.ledger.pin(client, hub)
            self.ledger.vouch(hub, client)
        for number in range(len(self.days)):
            self._live(number)
            advance(1)
        victims = sorted(self.gang.victims)
        for client in self.clients:
            for victim in self.random.sample(victims, min(_ASKED, len(victims))):
                self.shares.count("asked", self._refuses(client, victim))
        counts = [len(blocks) for blocks in self.false_blocks.values()]
        return self.score.metrics() | {
            "seeders_honest_refused": self.shares.refused("seeder"),
            "downloaders_honest_refused": self.shares.refused("downloader"),
            "slandered_refused": self.shares.refused("slandered"),
            "slandered_blocked": self.shares.refused("asked"),
            "false_blocks": sum(counts) / len(counts),
            "most_false_blocks": max(counts),
        }

    def _live(self, number: int) -> None:
        """One day. Its meetings are at noon."""
        self.now = START + number * DAY + 12 * HOUR
        is_measured = number >= len(self.days) - ATTACKED
        is_attacked = is_measured and self.swarm.attacker != "none"
        if is_attacked:
            self.gang.act(self.honest.hosts, self.days[number], self.now - HOUR)
        if number >= self.met_from:
            self._meet_honest_hosts(is_measured)
        convictions = [self._meet_abuser(number, sighting) for sighting in self.days[number]]
        for client, abuser in filter(None, convictions):
            if not abuser.is_ipv6:
                self.convicted[abuser] = self.now
            self.ledger.report(
                client, abuser.host, 0, context=BITTORRENT, at=self.now, cause="drain"
            )
            if is_attacked:
                self.gang.learn(abuser, self.now)
        if self.score.is_counting_day(number):
            self._count_blocks(self.clients[-1])

    def _meet_abuser(self, day: int, abuser: Sighting) -> tuple[str, Sighting] | None:
        """Returns the client that convicts it, if one does."""
        client = self.meeting.choice(self.clients)
        is_refused = self._refuses(client, abuser.host)
        self.score.count(day, abuser, is_refused)
        if self.random.random() < self.swarm.gifts:
            for other in self.clients:
                if other != client and not self._refuses(other, abuser.host):
                    self._note_honest(other, abuser.host)
        return None if is_refused else (client, abuser)

    def _meet_honest_hosts(self, is_measured: bool) -> None:
        self.honest.next_day()
        is_stolen = self.swarm.attacker == "thief"  # its owner's own node is not the question
        for client in self.clients[is_stolen:]:
            met = self.random.choices(self.honest.hosts, k=self.swarm.meetings)
            refusals = [(host, self._refuses(client, host)) for host in met]
            for host, is_refused in refusals:
                if is_measured:
                    self._count_meeting(client, host, is_refused)
                if not is_refused and self.random.random() < self.swarm.shown:
                    self._note_honest(client, host)

    def _count_meeting(self, client: str, host: str, is_refused: bool) -> None:
        self.shares.count("seeder" if client in self.seeders else "downloader", is_refused)
        if host in self.gang.victims:
            self.shares.count("slandered", is_refused)
        if is_refused:
            self.false_blocks[client].add(host)

    def _note_honest(self, client: str, host: str) -> None:
        """As `watch` and a `Guard` do: only a host that gives data earns a rating."""
        if client in self.seeders:
            self.ledger.record_honest(client, [host], at=self.now)
        else:
            self.ledger.report(client, host, 1, context=BITTORRENT, at=self.now, private=True)

    def _count_blocks(self, client: str) -> None:
        """Hosts and ranges that only the attacker has named are not counted."""
        self.now += DAY / 2
        self.convicted = {
            one: at for one, at in self.convicted.items() if at > self.now - CONVICTION_LASTS
        }
        ranges = {n: f"{host.rpartition('.')[0]}.0/24" for host, n, _ in self.convicted}
        fallen = {number for number, name in ranges.items() if self._refuses(client, name)}
        blocked = [one for one in self.convicted if self._refuses(client, one.host)]
        self.score.count_blocks(blocked, fallen)

    def _refuses(self, client: str, subject: str) -> bool:
        return self.ledger.blocked(client, subject, context=BITTORRENT, at=self.now).blocked
