"""Homes with no open port and no reachable trustnode find each other through a DHT."""

import re
import time

import pytest

from tests.homes.private_dht import start_dht
from tests.trustnode.bittorrent.watch.debian import OLDEST
from tests.trustnode.bittorrent.watch.hosts import TRUSTNODE
from tests.trustnode.bittorrent.watch.programs import Qbittorrent
from tests.waiting import wait_until

pytestmark = pytest.mark.system

FIVE_MINUTES = 300
DRAINERS = [f"99.{number}.1.7" for number in range(1, 6)]
COUNTERS = """
table inet watch {
  counter to_dht {}
  counter elsewhere {}
  chain passing {
    type filter hook prerouting priority 0
    udp dport 6881 counter name to_dht accept
    ip daddr 11.0.0.0-40.0.0.0 udp dport != 53 accept
    meta l4proto { tcp, udp } counter name elsewhere
  }
}
"""


def soon(what, condition, seconds=FIVE_MINUTES):
    began = time.monotonic()
    found = wait_until(condition, seconds, every=1)
    print(f"{what}: {time.monotonic() - began:.0f} s")
    return found


def invite(home, *words):
    return home.trustnode("invite", "--anywhere", "--json", *words)["invite"]


def join(home, invitation, router):
    done = home.run(*TRUSTNODE, "join", "-", "--dht-routers", router, input=invitation)
    assert done.returncode == 0, done.stderr


def watch(home):
    client = Qbittorrent(home, OLDEST)
    home.launch("watch", "qbittorrent", client.url, *client.login)
    return client


def ban(home, address):
    """The report may have to wait in the outbox, and the command then says so."""
    home.run(*TRUSTNODE, "report", address, "bad", "--cause", "drain")


def members(home):
    return {member["id"] for member in home.call(home.node.members)}


def counted(machine, name):
    listed = machine.run("nft", "list", "counter", "inet", "watch", name).stdout
    return int(re.search(r"packets (\d+)", listed)[1])


@pytest.mark.longest
def test_three_homes_join_share_lose_the_founder_move_and_expel(internet):
    router = start_dht(internet)
    internet.core.nft(COUNTERS)
    ann, bob, cat, dan = map(internet.home, ("ann", "bob", "cat", "dan"))

    join(bob, invite(ann, "--dht-routers", router), router)
    for_dan = invite(ann)
    ann.launch("run")
    at_bob = watch(bob)
    soon("bob joins", lambda: bob.status()["id"] in members(ann) & members(bob))
    join(cat, invite(bob), router)
    at_cat = watch(cat)
    ids = {home: home.status()["id"] for home in (ann, bob, cat)}
    soon("cat joins", lambda: all(members(home) == set(ids.values()) for home in ids))

    ban(ann, DRAINERS[0])
    soon("both clients ban", lambda: DRAINERS[0] in at_bob.bans() & at_cat.bans())

    ann.quit()
    ban(cat, DRAINERS[1])
    soon("a ban without the founder", lambda: DRAINERS[1] in at_bob.bans())

    internet.move(cat.router)
    moved = time.monotonic()
    join(dan, for_dan, router)
    dan.launch("run")
    ban(bob, DRAINERS[2])
    left = moved + FIVE_MINUTES - time.monotonic()
    soon("a ban reaches the new address", lambda: DRAINERS[2] in at_cat.bans(), left)
    ids[dan] = dan.status()["id"]
    soon("dan joins without the founder", lambda: ids[dan] in members(bob) & members(dan))

    bob.trustnode("expel", ids[cat])
    staying = set(ids.values()) - {ids[cat]}
    soon("cat's ban ends", lambda: DRAINERS[1] not in at_bob.bans(), 60)
    soon("dan hears of it", lambda: members(dan) == staying, 60)
    soon("cat is told", lambda: "expelled" in (cat.status()["problem"] or ""), 60)
    ban(cat, DRAINERS[3])
    ban(bob, DRAINERS[4])

    ann.launch("run")
    soon("the founder is back", lambda: members(ann) == staying)
    soon("and is up to date", lambda: ann.trustnode("trust", DRAINERS[4], "--json")["blocked"])
    assert at_bob.bans() == {DRAINERS[0], DRAINERS[2], DRAINERS[4]}
    assert DRAINERS[4] not in at_cat.bans()
    assert not counted(internet.core, "elsewhere")


def test_routers_that_do_not_filter_are_opened_before_anybody_calls(internet):
    router = start_dht(internet)
    ann, bob = (internet.home(name, filters=False) for name in ("ann", "bob"))
    join(bob, invite(ann, "--dht-routers", router), router)
    for home in (ann, bob):
        home.launch("run")
    soon("bob joins", lambda: len(members(ann) & members(bob)) == 2)


def test_status_explains_two_nats_that_pick_random_ports(internet):
    router = start_dht(internet)
    ann, bob = (internet.home(name, random_ports=True) for name in ("ann", "bob"))
    join(bob, invite(ann, "--dht-routers", router), router)
    for home in (ann, bob):
        home.launch("run")
    for home, other in ((ann, bob), (bob, ann)):
        soon("found", lambda: other.router.address in str(home.status()["problem"]))  # noqa: B023
        said = home.trustnode("status")
        assert "both" in said and "random ports" in said and "UPnP" in said


def test_only_the_flag_makes_a_node_contact_the_dht(internet):
    router = start_dht(internet)
    ann, bob = internet.server("ann"), internet.home("bob")
    for machine in (ann, bob):
        machine.nft(
            COUNTERS.replace("prerouting", "output").replace(
                "ip daddr", 'oif "lo" accept; ip daddr'
            )
        )
    ann.launch("run", "--dht-routers", router)
    join(bob, ann.trustnode("invite", "--json")["invite"], router)
    bob.launch("run")
    ban(bob, DRAINERS[0])
    soon("shared", lambda: ann.trustnode("trust", DRAINERS[0], "--json")["blocked"])
    assert not counted(ann, "to_dht")

    invite(ann)
    soon("the inviter asks the DHT", lambda: counted(ann, "to_dht") > 20)
    assert not counted(bob, "to_dht")
    assert not counted(ann, "elsewhere")  # such as a lookup of libtorrent's own routers
