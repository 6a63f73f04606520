"""The guard on a SyncNode."""

import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.trustnode.bittorrent.guard.hosting import add, filtered
from tests.trustnode.node.programs import program
from tests.waiting import wait_until
from trustnode import InvalidInput, SyncNode, TrustnodeError
from trustnode.bittorrent import Guard
from trustnode.bittorrent.guard import blame


def local(directory, *others):
    seeds = [other.address for other in others]
    return SyncNode(
        directory, listen="127.0.0.1:0", bootstrap=seeds, network="test.local", identity_work=0
    )


@pytest.fixture
def node(tmp_path):
    with local(tmp_path / "node") as running:
        yield running


@pytest.mark.parametrize("pop_alerts", [False, True])
async def test_it_convicts_rates_and_blocks_a_poisoner(swarm, session, node, tmp_path, pop_alerts):
    content = swarm.content(600_000)
    honest = await swarm.seeder(content)
    poisoner = await swarm.seeder(content, corrupt=1)
    with local(tmp_path / "later", node) as later:
        with Guard(node, session, pop_alerts=pop_alerts) as guard:

            def observed():
                if not pop_alerts:
                    guard.observe(session.pop_alerts())
                return True

            handle = add(session, content, swarm.folder(), [poisoner])
            wait_until(lambda: observed() and filtered(session, poisoner[0]))
            assert guard.refuses(poisoner[0])
            assert guard.peers[poisoner[0]].corrupt_pieces
            handle.connect_peer(honest)
            wait_until(lambda: observed() and handle.status().is_seeding)
            observed()  # the last pieces may have passed since
            assert guard.flush() is None
            trust = node.trust(f"ip:{honest[0]}", context="bittorrent")
            assert trust.raters == 1
            assert trust.value > 0.5
        assert not filtered(session, poisoner[0])

        later.pin(node.id)
        session = await swarm.session(swarm.host())
        with Guard(later, session, pop_alerts=True) as guard:
            assert guard.vet([poisoner[0], honest[0]]) == [honest[0]]
            handle = add(session, content, swarm.folder(), [poisoner, honest])
            wait_until(lambda: handle.status().is_seeding)
        assert handle.status().total_failed_bytes == 0


def test_vet_draws_addresses_in_the_callers_thread(node, session):
    node.deny("203.0.113.7")
    with Guard(node, session, pop_alerts=True) as guard:
        assert guard.vet(ip for ip in ("203.0.113.7", "::1") if node.status()) == ["::1"]
        assert guard.vet("::1") == ["::1"]
        with pytest.raises(InvalidInput, match="not an IP address"):
            guard.vet(["example.org"])


def test_peers_and_refuses_are_safe_while_the_node_changes_them(node, session, monkeypatch):
    monkeypatch.setattr(blame, "MAX_PEERS", 200)
    done = threading.Event()

    def read(guard):
        while not done.is_set():
            assert len(guard.peers) <= 200
            assert guard.refuses("203.0.113.200")

    node.deny("203.0.113.200")
    usual = sys.getswitchinterval()
    with Guard(node, session, pop_alerts=True) as guard, ThreadPoolExecutor(2) as pool:
        readers = [pool.submit(read, guard) for _ in range(2)]
        sys.setswitchinterval(1e-5)
        try:
            for turn in range(10):
                (node.unlist if turn % 2 else node.deny)("198.51.100.0/24")
                guard.vet(f"10.0.{turn}.{number}" for number in range(50))
        finally:
            sys.setswitchinterval(usual)
            done.set()
    assert [reader.exception() for reader in readers] == [None, None]


async def test_a_mismatch_says_what_to_write(network, node, session):
    with (
        pytest.raises(TrustnodeError, match=r"`async with Guard.*SyncNode"),
        Guard(network.nodes[0], session),
    ):
        pass
    with pytest.raises(TrustnodeError, match=r"plain `with Guard.*a Node"):
        async with Guard(node, session):
            pass


def test_out_of_turn_it_says_what_is_not_running(tmp_path, session):
    node = local(tmp_path)
    guard = Guard(node, session, pop_alerts=True)
    with pytest.raises(TrustnodeError, match="`with SyncNode"), guard:
        pass
    for _ in range(2):
        with node:
            with pytest.raises(TrustnodeError, match="`with Guard"):
                guard.flush()
            with guard:
                with pytest.raises(TrustnodeError, match="already running"), guard:
                    pass
                assert guard.vet(["::1"]) == ["::1"]


def test_closing_the_node_first_takes_the_guard_out(tmp_path, session):
    with local(tmp_path) as node:
        node.deny("203.0.113.7")
        guard = Guard(node, session, pop_alerts=True).__enter__()
        assert filtered(session, "203.0.113.7")
    assert not filtered(session, "203.0.113.7")
    with pytest.raises(TrustnodeError, match="not running"):
        guard.vet(["::1"])
    guard.__exit__(None, None, None)


HOST = """
import libtorrent as lt
from trustnode.bittorrent import Guard
from trustnode.bittorrent.guard import guard as module, ratings

ratings.BATCH_EVERY = float("inf")  # so the good rating is still due at the end
discovery = ("enable_dht", "enable_lsd", "enable_upnp", "enable_natpmp")
session = lt.session({"listen_interfaces": "127.0.0.1:0"} | dict.fromkeys(discovery, False))
node = local(network="test.local")

def download(guard):
    node.deny("203.0.113.7")
    params = lt.load_torrent_file("a.torrent")
    params.save_path = "."
    session.add_torrent(params).connect_peer(PEER)
    while not (PEER[0] in guard.peers and guard.peers[PEER[0]].good_bytes):
        guard.observe(a for a in session.pop_alerts() if a.what() != "torrent_finished")
        time.sleep(0.02)
    guard.vet([])
    say("blocked", bool(session.get_ip_filter().access("203.0.113.7")))
"""
INTERRUPTED = """
try:
    with node, Guard(node, session) as guard:
        download(guard)
        idle()
except KeyboardInterrupt:
    say("blocked", bool(session.get_ip_filter().access("203.0.113.7")))
"""
STUCK = """
from trustnode import Node

async def report_and_hang(*arguments, report=Node.report, **keywords):
    await report(*arguments, **keywords)
    say("leaving")
    await asyncio.Event().wait()

Node.report = report_and_hang
module.PATIENCE = 600
"""
NEVER_LEFT = "download(Guard(node.__enter__(), session).__enter__())"


@pytest.mark.parametrize(
    ("ending", "interrupts", "rest"),
    [
        pytest.param(INTERRUPTED, ["blocked True"], "blocked False", id="Ctrl-C"),
        pytest.param(STUCK + INTERRUPTED, ["blocked True", "leaving"], "blocked False", id="twice"),
        pytest.param(NEVER_LEFT, [], "blocked True", id="never left"),
    ],
)
async def test_however_it_ends_the_due_rating_is_kept(swarm, tmp_path, ending, interrupts, rest):
    content = swarm.content(300_000)
    seeder = await swarm.seeder(content)
    (tmp_path / "a.torrent").write_bytes(content.torrent)
    with program(tmp_path, f"PEER = {seeder}", HOST, ending) as running:
        for line in interrupts:
            running.interrupt_at(line)
        assert running.ending() == [rest]
    with local(tmp_path / "node") as node:
        assert node.trust(f"ip:{seeder[0]}", context="bittorrent").value > 0.5
