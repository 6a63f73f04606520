"""Three homes and no server, linked by port mapping alone. They type what the guide says.

Ann founds the community, and invites Bob, who invites Cat. Ann's and Bob's routers speak UPnP.
Cat's does not, and picks its ports at random, so nobody can ever call her.
"""

import shlex

import pytest

from tests.manual.pages import Commands
from tests.trustnode.bittorrent.watch.cases.common import CLIENT, is_let_in
from tests.trustnode.bittorrent.watch.debian import OLDEST
from tests.trustnode.bittorrent.watch.programs import Qbittorrent, Transmission
from tests.trustnode.bittorrent.watch.swarm import Torrent
from tests.waiting import wait_until

pytestmark = [pytest.mark.system, pytest.mark.longest]

PORT = 7468
DRAINERS = [f"{61 + n}.1.1.7" for n in range(6)]  # far apart, so that no range is banned
COUNT_ANSWERS = """
table ip seen {
  chain passing {
    type filter hook forward priority 0; ip saddr %s ip daddr %s ct direction reply counter
  }
}
"""


def typed(home, line, pasted=""):
    done = home.run("sh", "-c", line, input=pasted)
    assert done.returncode == 0, done.stderr
    return done.stdout


def watch(client, line):
    client.host.launch(*shlex.split(line.replace("~", str(client.host.folder)))[1:])


def accuse(home, drainer):
    home.trustnode("report", drainer, "bad", "--cause", "drain")


def blocked(home):
    return {one["subject"].removeprefix("ip:") for one in home.trustnode("blocklist", "--json")}


def members(home):
    return {member["id"] for member in home.trustnode("members", "--json")}


def soon(condition):
    """Five minutes is also what a member that has moved may take to be found."""
    wait_until(condition, seconds=300, every=0.5)


def test_three_homes_share_bans_through_mapped_ports(internet):
    guide = Commands("docs/guide.md", before="## With Docker")
    ann = internet.home("ann", upnp=True)
    bob = internet.home("bob")
    bob.router.start_upnp("force_igd_desc_v1=yes")
    cat = internet.home("cat", random_ports=True)
    cat.own(CLIENT[0], *DRAINERS)
    qbittorrent, transmission = Qbittorrent(bob, OLDEST), Transmission(cat, OLDEST)
    transmission.seed(torrent := Torrent("film"))
    drainers = iter(DRAINERS)

    def reaches_cat(accuser):
        drainer = next(drainers)
        assert is_let_in(cat, torrent, drainer)
        accuse(accuser, drainer)
        soon(lambda: not is_let_in(cat, torrent, drainer))
        return drainer

    # The invitation is made before Ann's node runs, and its port closes meanwhile.
    invitation = typed(ann, guide.line("trustnode invite"))
    assert "M-SEARCH" in ann.router.log("miniupnpd.log") and not ann.router.mappings()
    ann.launch("run")
    soon(lambda: ann.router.mappings() == {PORT: (ann.address, PORT)})
    typed(bob, guide.line("trustnode join"), invitation)
    watch(qbittorrent, guide.line("trustnode watch qbittorrent"))
    typed(cat, guide.line("trustnode join"), typed(bob, guide.line("trustnode invite")))
    watch(transmission, guide.line("trustnode watch transmission"))
    ids = {home: home.status()["id"] for home in (ann, bob, cat)}
    for home in ids:
        soon(lambda home=home: members(home) == set(ids.values()))
    anns = reaches_cat(ann)
    soon(lambda: anns in qbittorrent.bans())

    # Bob's address changes. Cat can learn the new one only from Ann.
    internet.move(bob.router)
    internet.core.nft(COUNT_ANSWERS % (bob.router.address, cat.router.address))
    soon(lambda: "packets 0 " not in internet.core.run("nft", "list", "ruleset").stdout)

    # The founder is gone, and the other two go on, though Cat's address changes too.
    ann.process.kill()
    reaches_cat(bob)
    internet.move(cat.router)
    accuse(cat, cats := next(drainers))
    soon(lambda: cats in qbittorrent.bans())

    # Bob expels Cat, and Ann learns of it when she is back.
    typed(bob, guide.line("trustnode expel").replace("ID", ids[cat]))
    soon(lambda: cats not in qbittorrent.bans())
    soon(lambda: "expelled" in (cat.status()["problem"] or ""))
    accuse(bob, secret := next(drainers))
    ann.launch("run")
    soon(lambda: secret in blocked(ann))
    assert members(ann) == {ids[ann], ids[bob]}
    assert cats not in blocked(ann) and anns in qbittorrent.bans()
    assert secret not in blocked(cat) and is_let_in(cat, torrent, secret)

    for home in (ann, bob):
        assert [ip for ip, _ in home.router.mappings().values()] == [home.address]
        home.quit()
        assert not home.router.mappings()


@pytest.mark.parametrize("random_ports", [False, True], ids=["kept ports", "random ports"])
def test_the_second_node_of_a_home_is_reached_at_another_port(internet, random_ports):
    """The guests join while no node runs. The founder has the usual port, and then leaves."""
    first = internet.home("first", upnp=True, random_ports=random_ports)
    second = internet.home("second", first.router)
    far = internet.home("far", random_ports=True)
    for guest in (second, far):
        typed(guest, "trustnode join -", first.trustnode("invite"))
    homes = first, second, far
    first.launch("run")
    soon(first.router.mappings)
    for guest in (second, far):
        guest.launch("run")
    soon(lambda: all(len(members(home)) == 3 for home in homes))
    soon(lambda: len(first.router.mappings()) == 2 and far.status()["peers"] == 2)
    first.quit()
    accuse(far, DRAINERS[0])
    soon(lambda: blocked(second) == {DRAINERS[0]})


@pytest.mark.parametrize("way", ["flag", "variable", "file"])
def test_a_node_can_be_told_not_to_ask(internet, way):
    home = internet.home("home", upnp=True)
    line = "trustnode invite"
    if way == "flag":
        home.launch("run", "--no-port-mapping")
    elif way == "variable":
        line = f"TRUSTNODE_PORT_MAPPING=no {line}"
    else:
        home.node.data_dir.mkdir(parents=True)
        (home.node.data_dir / "trustnode.toml").write_text("port_mapping = false\n")
    typed(home, line)
    assert "M-SEARCH" not in home.router.log("miniupnpd.log")
