"""Makes kademlia's routing table exact, wary of subnets, and slow to give up on a contact.

A contact enters only over a link, so its ID and address are proven. One that stops answering is
first a *suspect*: it is not handed out or waited for, but keeps its place and its keys, so that a
hiccup moves no data. After STRIKES it is *lost*, and its place goes to a replacement.
"""

from bisect import bisect_left, insort
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from math import inf

from cachetools import FIFOCache
from kademlia.routing import KBucket, RoutingTable

from overlay import limits
from overlay.addresses import PUBLIC, Place
from overlay.transport.contact import Contact
from protocols.limits import K
from protocols.records.keys import Key
from protocols.wire.messages import REFERRALS

_MAX_SILENT = 1024  # contacts with strikes, also ones that we only heard of
_AFTER_PREFIX = 160 - 32  # the first 32 bits of its ID name a presumed manager in a report


class Table:
    def __init__(self, me: Contact, on_change: Callable[[], None]) -> None:
        self.me = me
        self.live: dict[int, Contact] = {}  # by ID; replaced on a change, never altered
        self.members: dict[int, Contact] = {}  # the same, with the suspects
        self.lost = FIFOCache[bytes, Contact](limits.MAX_LOST)
        self.strikes = FIFOCache[bytes, tuple[int, float]](_MAX_SILENT)  # how many, and when
        self._levels = Counter[int]()  # live contacts, by the first bit that differs from ours
        self._places = Counter[Place]()  # members, by subnet
        self._radius: int | None = None  # how far from us the K nearest go, once it is asked for
        self._stock = RoutingTable(None, K, me)
        self._on_change = on_change

    def contacts(self) -> list[Contact]:
        """Returns the live contacts and the suspects."""
        return [contact for bucket in self._stock.buckets for contact in bucket.nodes.values()]

    def closest(self, key: int, count: int) -> list[Contact]:
        return closest(self.live, key, count)

    def managers(self, key: Key, among: Mapping[int, Contact], with_me: bool) -> list[Contact]:
        """Returns those who would manage the key if the network were these contacts."""
        position = int.from_bytes(key.id)
        nearest = closest(among, position, 2 * K)
        if with_me:
            insort(nearest, self.me, key=lambda contact: contact.long_id ^ position)
        managers: list[Contact] = []
        barred = key.barred
        for contact in nearest:
            if contact.id != barred and not crowded_out(contact, managers):
                managers.append(contact)
                if len(managers) == K:
                    break
        return managers

    def presume(self, key: Key, with_me: bool) -> list[Contact]:
        """Returns the key's managers, if we know its surroundings about as densely as our own."""
        managers = self.managers(key, self.live, with_me)
        if len(managers) < 3:
            return []
        if self._radius is None:
            self._radius = self.closest(self.me.long_id, K)[-1].long_id ^ self.me.long_id
        return managers if managers[-1].long_id ^ int.from_bytes(key.id) <= 2 * self._radius else []

    def is_near(self, key: Key) -> bool:
        """Tells whether a lookup is likely to stay among our contacts."""
        return len(self.live) < 8 * K or bool(self.presume(key, with_me=False))

    def confirms(self, key: Key, presumed: list[int]) -> bool:
        """Tells whether we know of no manager that a rater overlooked. See `prefixes_of`."""
        position = int.from_bytes(key.id)
        edge = presumed[-1] ^ position >> _AFTER_PREFIX
        for other in self.closest(position, K):
            if len(presumed) == K and (other.long_id ^ position) >> _AFTER_PREFIX > edge:
                break
            if other.long_id >> _AFTER_PREFIX not in presumed and other.id != key.barred:
                return False
        return True

    def referrals(self, asker: Contact, key: bytes) -> list[bytes]:
        """Returns the contacts nearest to the key. Private addresses are not shown in public."""
        nearest = self.closest(int.from_bytes(key), REFERRALS + 1)
        shown = [c.wire for c in nearest if c.id != asker.id and c.place.scope >= asker.place.scope]
        return shown[:REFERRALS]

    def rank(self, key: bytes) -> int:
        """Counts the live contacts that are closer to the key than we are."""
        differs = int.from_bytes(key) ^ self.me.long_id
        return sum([count for bit, count in self._levels.items() if differs & bit])

    def neighbours(self) -> list[Contact]:
        """Returns those who may manage a key together with us."""
        found = closest(self.members, self.me.long_id, limits.MAX_NEIGHBOURS)
        return [contact for contact in found if self.in_neighbourhood(contact.long_id)]

    def in_neighbourhood(self, key: int) -> bool:
        """Tells whether the key lies in the smallest subtree around us that holds K managers."""
        level = self._level(key)
        return sum([count for bit, count in self._levels.items() if bit < level]) <= K

    def add_contact(self, node: Contact) -> None:
        """A full bucket keeps its old contacts; upkeep finds out the dead."""
        if self.live.get(node.long_id) is node:
            return
        self.strikes.pop(node.wire, None)
        self.lost.pop(node.id, None)
        while True:
            bucket = self._bucket_of(node)
            if self._crowds(node, bucket):
                return
            if node.id in bucket.nodes or len(bucket) < K or not self._splits(bucket, node):
                break
            self._split(bucket)
        if bucket.add_node(node):
            self._update(node, is_member=True)

    def strike(self, node: Contact, now: float, count: int = 1) -> None:
        """Notes a silence at this address. Requests that failed together are one strike."""
        strikes, struck = self.strikes.get(node.wire, (0, -inf))
        if count == 1 and now - struck < limits.REQUEST_TIMEOUT:
            return
        strikes += count
        self.strikes[node.wire] = strikes, now
        bucket = self._bucket_of(node)
        held = bucket[node.id] or bucket.replacement_nodes.get(node.id)
        if held is None or held.wire != node.wire:
            return
        if node.id not in bucket.nodes:
            bucket.remove_node(held)
        elif strikes >= limits.STRIKES:
            self._evict(bucket, held)
        else:
            self._update(held, is_member=True)

    def forget(self, peer: bytes) -> None:
        """Removes a peer that serves no more, so that it is not missed."""
        bucket = self._bucket_at(int.from_bytes(peer))
        bucket.replacement_nodes.pop(peer, None)
        if held := bucket[peer]:
            self._evict(bucket, held)
        if self.lost.pop(peer, None):
            self._on_change()

    def worth_remembering(self) -> list[Contact]:
        """Returns the nearest live contacts, then those that may come back."""
        known = self.closest(self.me.long_id, limits.MAX_LOST) + self.contacts()
        known += list(self.lost.values())[::-1]
        return list({contact.wire: contact for contact in known}.values())[: limits.MAX_LOST]

    def _bucket_of(self, node: Contact) -> KBucket:
        return self._bucket_at(node.long_id)

    def _bucket_at(self, position: int) -> KBucket:
        """kademlia's own search misses the last ID of a bucket."""
        buckets = self._stock.buckets
        return buckets[bisect_left(buckets, position, key=lambda bucket: bucket.range[1])]

    def _split(self, bucket: KBucket) -> None:
        waiting = self._take_replacements(bucket)
        self._stock.split_bucket(self._stock.buckets.index(bucket))
        self._promote(waiting)

    def _evict(self, bucket: KBucket, node: Contact) -> None:
        waiting = self._take_replacements(bucket)
        bucket.remove_node(node)
        self.lost[node.id] = node
        self._update(node, is_member=False)
        self._promote(waiting)

    def _take_replacements(self, bucket: KBucket) -> list[Contact]:
        """kademlia would promote them itself, past the subnet limits."""
        waiting = list(bucket.replacement_nodes.values())
        bucket.replacement_nodes.clear()
        return waiting

    def _promote(self, waiting: list[Contact]) -> None:
        for node in waiting:
            bucket = self._bucket_of(node)
            if not self._crowds(node, bucket) and bucket.add_node(node):
                self._update(node, is_member=True)

    def _splits(self, bucket: KBucket, node: Contact) -> bool:
        """Follows §4.2 of Kademlia's paper, and §2.4, by which a node knows its neighbourhood."""
        low, high = bucket.range
        depth = 160 - (high - low - 1).bit_length()
        if bucket.has_in_range(self.me) or depth % 5:
            return True
        level = self._level(node.long_id)
        crowd = sum(count for bit, count in self._levels.items() if bit <= level)
        return self.in_neighbourhood(node.long_id) and crowd < 4 * limits.MAX_NEIGHBOURS

    def _crowds(self, node: Contact, bucket: KBucket) -> bool:
        if node.place.scope != PUBLIC:
            return False
        known = self.members.get(node.long_id)
        in_table = self._places[node.place] - bool(known and known.place == node.place)
        if in_table < limits.SUBNET_PER_BUCKET:
            return False
        in_bucket = sum(c.place == node.place and c.id != node.id for c in bucket.nodes.values())
        return in_bucket >= limits.SUBNET_PER_BUCKET or in_table >= limits.SUBNET_PER_TABLE

    def _level(self, key: int) -> int:
        return 1 << (key ^ self.me.long_id).bit_length() >> 1

    def _update(self, node: Contact, is_member: bool) -> None:
        """Brings the views and the counts up to date with one contact's place in the buckets."""
        position = node.long_id
        members = self.members.copy()
        live = self.live.copy()
        if before := members.pop(position, None):
            self._places -= Counter([before.place])
        if live.pop(position, None):
            self._levels[self._level(position)] -= 1
        if is_member:
            members[position] = node
            self._places[node.place] += 1
            if node.wire not in self.strikes:
                live[position] = node
                self._levels[self._level(position)] += 1
        self.members = members
        self.live = live
        self._radius = None
        self._on_change()


def prefixes_of(managers: Iterable[Contact]) -> list[int]:
    return [manager.long_id >> _AFTER_PREFIX for manager in managers]


def closest(contacts: Mapping[int, Contact], key: int, count: int) -> list[Contact]:
    return [contacts[key ^ distance] for distance in sorted(map(key.__xor__, contacts))[:count]]


def crowded_out(contact: Contact, managers: list[Contact]) -> bool:
    """Tells whether the contact's public subnet already has its share of the managers."""
    return (
        contact.place.scope == PUBLIC
        and sum(other.place == contact.place for other in managers) >= limits.SUBNET_PER_BUCKET
    )
