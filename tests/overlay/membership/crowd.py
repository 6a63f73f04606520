"""A community of whole nodes, with its own books of who ought to be in and who ought to know."""

from asyncio import gather, sleep
from contextlib import suppress
from dataclasses import dataclass, field
from math import inf

from overlay.addresses import parse_address, show
from overlay.store.datadir import load_identity
from overlay.tasks import each
from protocols.identity import Identity
from protocols.limits import DAY, HOUR
from protocols.membership.records import Admission, Ticket, make_claim, sign_record
from protocols.wire.invitation import Invitation, encode
from tests.overlay.membership.turncoat import LIES, Turncoat
from tests.overlay.simulation import Nat
from trustnode import InvalidInput

MINUTE = 60.0
SPREAD = 15.0  # seconds after which whoever comes back finds members that know of an expulsion


@dataclass(eq=False)
class Verdict:
    """An expulsion."""

    at: float
    reaches: list  # for each side of the partition, when it could first be known there
    last_served: float = 0.0  # seconds after that
    is_in_split: bool = False


@dataclass(eq=False)
class Place:
    """One use of an invitation. It is lost with the inviter's."""

    inviter: "Person | None" = None
    above: "Place | None" = None
    verdict: Verdict | None = None

    def verdicts(self):
        own = [self.verdict] if self.verdict else []
        return own + (self.above.verdicts() if self.above else [])


@dataclass(eq=False)
class Person:
    place: Place
    side: int
    settings: dict
    address: tuple  # as others see it
    node: object = None
    id: str = ""
    back_at: float = 0.0  # when it last started, or its line came back
    is_busy: bool = False  # with a step of the story, or away
    is_twin: bool = False
    turncoat: Turncoat | None = None
    former_guests: list = field(default_factory=list)

    @property
    def is_in(self):
        return not self.place.verdicts()


class Crowd:
    def __init__(self, net):
        self.net, self.random, self.now = net, net.random, net.loop.time
        self.people, self.by_id, self.verdicts, self.twins = [], {}, [], []
        self.is_split, self.healed_at = False, 0.0
        self.leaks, self.join_times = [], []
        self.twin_served = {}  # when each twin last was
        self._sides, self._unplugged = {}, set()  # by IP address
        self._watched = set()
        net.blocked = self._is_blocked

    # The books

    def is_watched(self, name):
        return name in self._watched

    def on_data(self, sender_id, receiver_id, request):
        """Judges a message that is not about membership."""
        sender, receiver, now = self.by_id.get(sender_id), self.by_id[receiver_id], self.now()
        if not sender or not sender.is_in or sender.is_twin or sender.address[0] in self._unplugged:
            return
        if receiver.is_twin:
            self.twin_served[receiver] = now
        if verdicts := receiver.place.verdicts():
            verdict = min(verdicts, key=lambda one: one.reaches[sender.side])
            reached = verdict.reaches[sender.side]
            verdict.last_served = max(verdict.last_served, now - reached)
            if now > reached + MINUTE or sender.back_at > reached + SPREAD:
                self.leaks.append(
                    f"{type(request).__name__} between {sender_id[:6]} and {receiver_id[:6]} at "
                    f"{now:.1f}; known since {reached:.1f}, and back since {sender.back_at:.1f}"
                )

    def members(self):
        return [one for one in self.people if one.is_in and not one.is_twin]

    def _note(self, person):
        person.id = person.node.id
        self.by_id[person.id] = person
        self._watched = {name for name, p in self.by_id.items() if p.is_twin or not p.is_in}

    def _is_blocked(self, source, target):
        if source[0] in self._unplugged or target[0] in self._unplugged:
            return True
        return self.is_split and self._sides.get(source[0]) != self._sides.get(target[0])

    def _pick(self, people, fits=lambda person: True):
        """Returns one that is at hand, and that takes itself for a member; or None."""
        idle = [one for one in people if not one.is_busy and fits(one)]
        able = [one for one in idle if one.node.peer.membership.is_member]
        return self.random.choice(able) if able else None

    # Joining

    def _person(self, place, side, is_plain=False):
        """One in ten is a client, one in seven is behind NAT, and one in 16 has a wrong clock."""
        settings = {"listen": self.net.new_address(), "bootstrap": []}
        address = parse_address(settings["listen"], "")
        kind = 1.0 if is_plain else self.random.random()
        if kind < 0.1:
            settings["client"] = True
        elif kind < 0.24:
            n = len(self.net.nats)
            nat = Nat(self.net, [f"10.{n >> 8}.{n & 255}.2"], symmetric=kind < 0.14)
            settings["listen"], address = nat.listen, (nat.public, address[1])
        if not is_plain and self.random.random() < 1 / 16:
            settings["skew"] = self.random.choice((-1, 1)) * self.random.choice((HOUR, 400 * DAY))
        self._sides[address[0]] = side
        return Person(place, side, settings, address, back_at=self.now())

    async def _enter(self, person, **settings):
        person.node = await self.net.add(**person.settings, **settings)
        self.people.append(person)
        self._note(person)
        return person

    async def found(self):
        """Starts two owners, one for each side."""
        for side in (0, 1):
            owner = self._person(Place(), side, is_plain=True)
            owner.settings["bootstrap"] = [one.node.address for one in self.people]
            owner.settings["network_key"] = "sesame"
            await self._enter(owner)

    async def invite(self, inviter=None, uses=1):
        if not (inviter := inviter or self._pick(self.members())):
            return
        inviter.is_busy = True
        place, text = inviter.place, await inviter.node.invite(uses=uses)

        async def join():
            side = inviter.side if self.is_split else self.random.randrange(2)
            guest = self._person(Place(inviter, place), side, is_plain=len(self.people) < 6)
            try:
                await self._enter(guest, invitation=text)
            except InvalidInput:
                assert not guest.is_in
                return
            inviter.former_guests.append(guest)
            self.join_times.append(self.now() - guest.back_at)

        await gather(*(join() for _ in range(uses)))
        inviter.is_busy = False

    async def add_old_hands(self, count):
        """Starts members whose admissions are signed beforehand, which saves most of the gossip."""
        founder = self.people[0].node.peer
        keys, now, records, due = founder.membership.keys, int(self.net.now()), [], []
        addresses = [one.node.address for one in self.people[:4]]
        hosts = [
            (one, one.node.peer.identity, one.node.peer.config.invitation) for one in self.people
        ]
        for n in range(count):
            inviter, signer, came_by = self.random.choice(hosts)
            directory, seed = self.net.directory / f"old-{n}", self.random.randbytes(32)
            directory.mkdir(mode=0o700)
            identity, key = await load_identity(directory, 0, self.random), Identity(seed)
            parent = came_by and came_by.ticket.id
            ticket = Ticket(signer.public, parent, key.public, 1, now + 600, False)
            ticket = sign_record(ticket, signer, keys.owner)
            admission = Admission(signer.public, make_claim(ticket, key, identity), now)
            records += [ticket, sign_record(admission, signer, keys.owner)]
            invitation = Invitation(founder.config.network, 0, addresses, keys, ticket, seed)
            guest = self._person(Place(inviter, inviter.place), self.random.randrange(2))
            inviter.former_guests.append(guest)
            hosts.append((guest, identity, invitation))
            due.append((guest, {"directory": directory, "invitation": encode(invitation)}))
        founder.membership.take(records)
        await sleep(5)
        await each(due, lambda one: self._enter(one[0], **one[1]), 16)

    async def use_twice(self):
        """Two guests claim one use at the same moment from two members, with the inviter off."""
        servers = [one for one in self.members() if one.settings.keys() == {"listen", "bootstrap"}]
        servers = [one for one in servers if not one.settings["listen"].startswith("10.")]
        witnesses = [
            self._pick(servers, lambda one, side=side: one.side == side) for side in (0, 1)
        ]
        inviter = self._pick(self.people[:2])
        if not (inviter and all(witnesses)):
            return
        for one in (inviter, *witnesses):
            one.is_busy = True
        text = await inviter.node.invite(addresses=[one.node.address for one in witnesses])
        await self.net.kill(inviter.node)
        pair = [self._person(Place(inviter, inviter.place), side, is_plain=True) for side in (0, 1)]

        async def claim(twin):
            twin.is_twin = True
            with suppress(InvalidInput):
                await self._enter(twin, invitation=text)

        await gather(*map(claim, pair))
        self.twins.append([twin for twin in pair if twin.node])
        await self._start_again(inviter)
        for one in (inviter, *witnesses):
            one.is_busy = False

    async def invite_again(self):
        """One who fell with its inviter is invited by another, and its old inviter expels it."""

        def has_fallen(one):
            is_innocent = not (one.is_in or one.turncoat or one.place.verdict or one.is_busy)
            verdicts = one.place.verdicts()
            return is_innocent and all(v.reaches[one.side] + SPREAD < self.now() for v in verdicts)

        if not (fallen := list(filter(has_fallen, self.people))):
            return
        guest = self.random.choice(fallen)
        if not (inviter := self._pick(self.members(), lambda one: one.side == guest.side)):
            return
        guest.is_busy = inviter.is_busy = True
        text = await inviter.node.invite()
        guest.place, guest.back_at = Place(inviter, inviter.place), self.now()
        self._note(guest)
        await guest.node.join(text)
        guest.is_busy = inviter.is_busy = False

    # Expelling

    async def expel(self, side=None):
        """An inviter or an owner expels a member, which turns hostile at once."""

        def fits(one):
            below = sum(_is_under(other.place, one.place) for other in self.people)
            is_new = self.now() - one.back_at < SPREAD
            return one.place.inviter and below <= len(self.people) / 8 and not is_new

        targets = [one for one in self.members() if fits(one)]
        inviters = [one for one in targets if one.former_guests]
        if not (target := self._pick(inviters, lambda _: self.random.random() < 0.7)):
            target = self._pick(targets)
        judge = target and self._pick(
            [target.place.inviter, *self.people[:2]],
            lambda one: side in (None, one.side) and target.id in _known_to(one),
        )
        if not judge:
            return
        judge.is_busy = target.is_busy = True
        reaches = [inf if self.is_split and s != judge.side else self.now() for s in (0, 1)]
        target.place.verdict = verdict = Verdict(self.now(), reaches, is_in_split=self.is_split)
        self.verdicts.append(verdict)
        self._note(target)
        target.turncoat = Turncoat(self.net, target.node, self.random.choice(LIES))
        await judge.node.expel(target.id)
        await gather(self._fight_back(target, judge), sleep(SPREAD))
        judge.is_busy = False

    async def _fight_back(self, person, judge):
        turncoat = person.turncoat
        enemies = [judge, person.place.inviter, *person.former_guests, *self.people[:3]]
        text = await person.node.invite(addresses=[show(person.address)])
        turncoat.backdate()
        turncoat.expel({one.id for one in enemies} - {person.id})
        if not person.settings["listen"].startswith("10.") and self.random.random() < 0.5:
            puppet = self._person(Place(person, person.place), person.side, is_plain=True)
            puppet.is_busy = True
            with suppress(InvalidInput):
                await self._enter(puppet, invitation=text)
                puppet.turncoat = Turncoat(self.net, puppet.node, self.random.choice(LIES))
        if self.is_split:  # where nobody knows yet, its guests go on inviting
            heir = self._pick(
                self.people,
                lambda one: (
                    one.side != judge.side and one.place.verdicts() == [person.place.verdict]
                ),
            )
            if heir:
                with suppress(InvalidInput):
                    await self.invite(heir)
                heir.is_busy = False

    def _turncoats(self):
        return [one.turncoat for one in self.people if one.turncoat]

    async def pester(self):
        """The expelled call everybody in turn, for ever."""
        while True:
            await sleep(1)
            for person in self.random.sample(self.people, len(self.people)):
                await sleep(20 / len(self.people))
                if turncoats := self._turncoats():
                    self.random.choice(turncoats).pester(person.address)

    async def _ambush(self, person):
        """They are the first to speak to one who comes back."""
        turncoats = self._turncoats()
        gang = self.random.sample(turncoats, min(3, len(turncoats)))
        for pause in (0.0, 0.05, 0.1, 0.3, 0.6, 1.0, 2.0):
            await sleep(pause)
            for turncoat in gang:
                turncoat.pester(person.address)

    # Churn

    async def go_away(self):
        """A node is stopped or killed, or its line goes dead."""
        if not (person := self._pick([one for one in self.people if not one.is_twin])):
            return
        person.is_busy = True
        how = self.random.choice((self.net.stop, self.net.kill, None))
        if how:
            await how(person.node)
            await sleep(self.random.uniform(0, 90))
            await self._start_again(person)
        else:
            self._unplugged.add(person.address[0])
            await sleep(self.random.uniform(MINUTE, 100))
            self._unplugged.remove(person.address[0])
            person.back_at = self.now()
            await self._ambush(person)
        person.is_busy = False

    async def _start_again(self, person):
        person.back_at = self.now()
        starting = self.net.add(person.node.data_dir, **person.settings)
        person.node, _ = await gather(starting, self._ambush(person))

    def split(self):
        self.is_split = True

    def heal(self):
        self.is_split, self.healed_at = False, self.now()
        for verdict in self.verdicts:
            verdict.reaches = [min(at, self.now()) for at in verdict.reaches]


def _is_under(place, top):
    return place is top or bool(place.above and _is_under(place.above, top))


def _known_to(person):
    return person.node.peer.membership.community.members
