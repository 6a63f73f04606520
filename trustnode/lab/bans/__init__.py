"""Simulates shared bans in a swarm: a few clients, a stream of abusers, and many honest hosts.

Each sighting of an abuser meets one client, which asks `Ledger.blocked` and convicts the host
unless it is refused. A conviction counts from the next day. Honest hosts are met in the last two
months, and the attacker acts in the last one, over which their refusals are measured.
"""

from random import Random

from protocols.limits import CONVICTION_LASTS, DAY, HOUR
from protocols.records.ratings import BITTORRENT
from trustnode.lab.bans.actors import HonestPopulation, SwarmAttacker
from trustnode.lab.bans.scenarios import SwarmScenario
from trustnode.lab.bans.scores import ATTACK_DAYS, BlockingScore
from trustnode.lab.bans.sightings import AbuserSighting, Days
from trustnode.lab.market.scenario import START
from trustnode.lab.metrics import Averages, Metrics
from trustnode.lab.parallel import Advance, ignore
from trustnode.ledger import Ledger

_ASKED = 25  # slandered hosts that each client is asked about at the end
_SHARES = "seeders_honest_refused", "downloaders_honest_refused", "slandered_refused"


def play_swarm(swarm: SwarmScenario, days: Days, seed: int, advance: Advance = ignore) -> Metrics:
    run = _SwarmRun(swarm, days, seed)
    for day in range(len(days)):
        run.play_day(day)
        advance(1)
    return run.metrics()


class _SwarmRun:
    def __init__(self, swarm: SwarmScenario, days: Days, seed: int) -> None:
        self.swarm = swarm
        self.days = days
        self.random = Random(seed)
        self.meeting = Random(seed)  # whom an abuser meets: the same in every scenario
        self.ledger = Ledger()
        self.now = START
        self.clients = [f"client {n}" for n in range(swarm.clients)]
        self.seeders = set(self.clients[: round(swarm.seeders * swarm.clients)])
        self.met_from = max(len(days) - 2 * ATTACK_DAYS, 0)
        self.honest = HonestPopulation(swarm, days, self.met_from, self.random)
        hub, *others = self.clients
        self.attacker = SwarmAttacker(swarm, self.ledger, self.random, hub)
        self.score = BlockingScore(len(days))
        self.refusals = Averages()  # of honest hosts
        self.convicted: dict[AbuserSighting, float] = {}
        self.false_blocks: dict[str, set[str]] = {client: set() for client in self.clients}
        for client in others if swarm.friends == "yes" else ():
            self.ledger.pin(client, hub)
            self.ledger.vouch(hub, client)

    def play_day(self, day: int) -> None:
        self.now = START + day * DAY + 12 * HOUR  # all meetings are at noon
        is_measured = day >= len(self.days) - ATTACK_DAYS
        is_attacked = is_measured and self.swarm.attacker != "none"
        if is_attacked:
            self.attacker.start_day(self.honest.hosts, self.days[day], self.now - HOUR)
        if day >= self.met_from:
            self._meet_honest_hosts(is_measured)
        convictions = [self._meet_abuser(day, sighting) for sighting in self.days[day]]
        for client, abuser in filter(None, convictions):
            if not abuser.is_ipv6:
                self.convicted[abuser] = self.now
            self.ledger.report(
                client, abuser.host, 0, context=BITTORRENT, at=self.now, cause="drain"
            )
            if is_attacked:
                self.attacker.follow_conviction(abuser, self.now)
        if self.score.is_counting_day(day):
            self._count_blocks(self.clients[-1])

    def metrics(self) -> Metrics:
        victims = sorted(self.attacker.victims)
        for client in self.clients:
            for victim in self.random.sample(victims, min(_ASKED, len(victims))):
                self.refusals.add("slandered_blocked", self._refuses(client, victim))
        counts = [len(blocks) for blocks in self.false_blocks.values()]
        return {
            **self.score.metrics(),
            **{name: self.refusals[name] for name in (*_SHARES, "slandered_blocked")},
            "false_blocks": sum(counts) / len(counts),
            "most_false_blocks": max(counts),
        }

    def _meet_abuser(self, day: int, abuser: AbuserSighting) -> tuple[str, AbuserSighting] | None:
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
        is_stolen = self.swarm.attacker == "thief"  # then the key's owner is left out
        for client in self.clients[is_stolen:]:
            met = self.random.choices(self.honest.hosts, k=self.swarm.meetings)
            for host, is_refused in [(host, self._refuses(client, host)) for host in met]:
                if is_measured:
                    self._count_meeting(client, host, is_refused)
                if not is_refused and self.random.random() < self.swarm.shown:
                    self._note_honest(client, host)

    def _count_meeting(self, client: str, host: str, is_refused: bool) -> None:
        role = "seeders" if client in self.seeders else "downloaders"
        self.refusals.add(f"{role}_honest_refused", is_refused)
        if host in self.attacker.victims:
            self.refusals.add("slandered_refused", is_refused)
        if is_refused:
            self.false_blocks[client].add(host)

    def _note_honest(self, client: str, host: str) -> None:
        """Acts as `watch` and a `Guard` do: only a host that gives data earns a rating."""
        if client in self.seeders:
            self.ledger.record_honest(client, [host], at=self.now)
        else:
            self.ledger.report(client, host, 1, context=BITTORRENT, at=self.now, private=True)

    def _count_blocks(self, client: str) -> None:
        """Counts what is blocked at midnight, except what only the attacker has accused."""
        self.now += DAY / 2
        self.convicted = {
            one: at for one, at in self.convicted.items() if at > self.now - CONVICTION_LASTS
        }
        ranges = {n: f"{host.rpartition('.')[0]}.0/24" for host, n, _ in self.convicted}
        blocked_ranges = {n for n, name in ranges.items() if self._refuses(client, name)}
        blocked = [one for one in self.convicted if self._refuses(client, one.host)]
        self.score.count_blocks(blocked, blocked_ranges)

    def _refuses(self, client: str, subject: str) -> bool:
        return self.ledger.blocked(client, subject, context=BITTORRENT, at=self.now).blocked
