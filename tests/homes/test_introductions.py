"""Homes that have only met through one mapped port link directly when its owner is gone."""

import pytest

from tests.waiting import wait_until

pytestmark = pytest.mark.system


def shares(accuser, drainer, *others):
    accuser.trustnode("report", drainer, "bad", "--cause", "drain")
    for home in others:
        wait_until(lambda home=home: drainer in listed(home), every=0.5)


def listed(home):
    """It fails if the node does not know its list, as it would for a client that subscribes."""
    home.trustnode("blocklist", "--output", home.folder / "bans.txt")
    return (home.folder / "bans.txt").read_text()


def test_two_homes_go_on_when_the_only_server_dies(internet):
    ann = internet.home("ann", upnp=True, random_ports=True)
    guests = bob, cat = internet.home("bob"), internet.home("cat")
    ann.launch("run")
    invited = ann.trustnode("invite", "--uses", "2", "--json")
    assert (invited["addresses"][0], invited["warnings"]) == (f"{ann.router.address}:7468", [])
    for home in guests:
        home.trustnode("join", invited["invite"])
        home.launch("run")
    for home in guests:
        wait_until(lambda home=home: home.status()["client"], every=0.5)
    assert ann.status()["reachable"] and ann.status()["mapped_address"] == invited["addresses"][0]
    wait_until(lambda: "no router answers UPnP" in bob.status()["advice"], every=0.5)
    shares(cat, "61.1.1.7", ann, bob)

    ann.process.kill()
    for home in guests:
        wait_until(lambda home=home: not home.status()["client"], every=0.5)
    shares(bob, "62.1.1.7", cat)
    cat.quit()
    cat.launch("run")
    shares(cat, "63.1.1.7", bob)

    ann.launch("run")
    for home in guests:
        wait_until(lambda home=home: home.status()["client"], every=0.5)
    shares(bob, "64.1.1.7", ann, cat)
    wait_until(lambda: all(f"{n}.1.1.7" in listed(ann) for n in (61, 62, 63)), every=0.5)
