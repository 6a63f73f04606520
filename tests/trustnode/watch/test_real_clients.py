"""`trustnode watch` on each client of three Debian releases, with peers that really connect."""

import asyncio
import signal
import time
from contextlib import ExitStack, closing
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import pytest

from tests.manual.pages import Commands
from tests.trustnode.daemon.processes import eventually
from tests.trustnode.watch.hosts import TRUSTNODE, Host
from tests.trustnode.watch.programs import KINDS, PASSWORD, PEERS, USER
from tests.trustnode.watch.seedbox import Proxy, self_signed
from tests.trustnode.watch.swarm import Taker, Torrent

pytestmark = pytest.mark.system

RELEASES = ["installed", "trixie", "sid"]
CLIENT = "192.0.2.1", PEERS
DRAINER = "203.0.113.7"
DRAINER_6 = "2001:db8:1:2::9"
HONEST = "198.51.100.5"
MEMBER = "198.51.100.6"  # of a private tracker
THEIRS = "198.51.100.66"  # whom the user keeps out
NODE = ["--listen", "127.0.0.1:0", "--identity-work", "0"]


@pytest.fixture
def stack():
    with ExitStack() as stack:
        yield stack


@pytest.fixture
def host(stack, tmp_path):
    host = Host(stack, tmp_path / "host")
    host.own(CLIENT[0], DRAINER, DRAINER_6, HONEST, MEMBER, THEIRS)
    yield host
    for log in host.folder.glob("*.log"):
        print(log.name, log.read_text(errors="replace"), sep="\n")


def watch(client, *flags):
    host = client.host
    before = host.log("watch.log").count("watching") if (host.folder / "watch.log").exists() else 0
    command = *TRUSTNODE, "watch", client.kind, client.url, *client.login, *NODE, *flags
    process = host.start("watch.log", *command)
    eventually(lambda: host.log("watch.log").count("watching") > before or process.poll())
    assert process.poll() is None
    return process


def is_let_in(host, torrent, address):
    """Whether it gets an answer to its handshake."""
    client = ("::1", PEERS) if ":" in address else CLIENT
    return host.call(Taker(torrent, address, client).visit, 0)


def drain(host, drainer, most, rate, verdict="is a drainer"):
    """Copy after copy, each on a connection of its own, until it is convicted."""

    def is_convicted():
        assert drainer.taken < most
        host.call(drainer.visit, 1, stay=3, rate=rate)
        time.sleep(0.5)
        return verdict in host.log("watch.log")

    eventually(is_convicted, patience=300)


def keep_out_by_hand(client, stack):
    if client.kind == "qbittorrent":
        return client.set(banned_IPs=THEIRS)
    (client.home / "theirs.p2p").write_text(f"mine:{THEIRS}-{THEIRS}")
    handler = partial(SimpleHTTPRequestHandler, directory=client.home)
    server = stack.enter_context(client.host.call(ThreadingHTTPServer, ("127.0.0.1", 81), handler))
    client.host.begin(server.serve_forever)
    stack.callback(server.shutdown)
    url = "http://127.0.0.1:81/theirs.p2p"
    client.rpc("session-set", {"blocklist-url": url, "blocklist-enabled": True})
    return client.rpc("blocklist-update")


@pytest.mark.parametrize("release", RELEASES)
@pytest.mark.parametrize("kind", KINDS)
def test_a_drainer_is_dropped_and_let_in_again(kind, release, host, stack):
    client = KINDS[kind](host, release)
    public, private = Torrent("public"), Torrent("private", private=True)
    client.seed(public)
    client.seed(private)
    keep_out_by_hand(client, stack)
    watcher = watch(client)

    honest = host.begin(Taker(public, HONEST, CLIENT).visit, 1, stay=3)
    member = host.begin(Taker(private, MEMBER, CLIENT).visit, 4, stay=3)
    drainer = Taker(public, DRAINER, CLIENT)
    drain(host, drainer, 8 * len(public.content), rate=8e6)
    assert drainer.taken > 2 * len(public.content)
    eventually(lambda: f"banned {DRAINER}" in host.log("watch.log"))
    if kind == "transmission":  # by now the log has all that the watcher says at its start
        by_speed = "counts no bytes for each peer" in host.log("watch.log")
        assert by_speed == (release != "sid")
    assert honest.result() and member.result()
    ratings = host.trustnode("ratings", "--json")
    assert [(one["subject"], one["cause"]) for one in ratings] == [(f"ip:{DRAINER}", "drain")]
    eventually(lambda: is_let_in(host, public, HONEST))
    assert not is_let_in(host, public, DRAINER)
    assert not is_let_in(host, public, THEIRS)

    client.stop()
    eventually(lambda: "nothing listens there" in host.log("watch.log"))
    client.start()
    eventually(lambda: client.is_seeding(public))
    lingerer = Taker(public, HONEST, CLIENT)
    visit = host.begin(lingerer.visit, 0.01, stay=25)
    eventually(lambda: lingerer.taken)
    host.trustnode("deny", HONEST)
    assert not visit.result()
    eventually(lambda: client.is_seeding(public))

    watcher.kill()
    node = host.start("node.log", *TRUSTNODE, "run", *NODE)
    eventually(lambda: host.run(*TRUSTNODE, "health").returncode == 0)
    host.trustnode("retract", DRAINER)
    assert not is_let_in(host, public, DRAINER)
    watcher = watch(client)
    eventually(lambda: is_let_in(host, public, DRAINER))
    assert not is_let_in(host, public, THEIRS)

    watcher.send_signal(signal.SIGTERM)
    assert watcher.wait(60) == 0
    node.kill()
    assert not is_let_in(host, public, HONEST)
    host.trustnode("watch", kind, client.url, *client.login, "--lift")
    eventually(lambda: is_let_in(host, public, HONEST))
    assert not is_let_in(host, public, THEIRS)
    if kind == "transmission":
        assert client.rpc("session-get")["blocklist-url"].endswith("/theirs.p2p")
    else:
        assert client.bans() == {THEIRS}


@pytest.mark.parametrize("release", RELEASES)
@pytest.mark.parametrize("kind", KINDS)
def test_a_wrong_password_is_named_and_locks_nobody_out(kind, release, host):
    client = KINDS[kind](host, release)
    right = client.password_file.read_text()
    client.password_file.write_text("wrong")
    for _ in range(6):
        done = host.run(*TRUSTNODE, "watch", kind, client.url, *client.login, "--lift")
        assert done.returncode == 1
        assert "user name" in done.stderr and "password" in done.stderr
    assert client.sign_in()
    client.password_file.write_text(right)
    watch(client)


@pytest.mark.parametrize("release", RELEASES)
def test_qbittorrent_takes_ipv6_hosts_and_outlasts_its_sessions(release, host):
    client = KINDS["qbittorrent"](host, release)
    client.seed(torrent := Torrent("public"))
    client.set(web_ui_session_timeout=1)
    watch(client, "--publish-bans")
    drainer = Taker(torrent, DRAINER_6, ("::1", PEERS))

    def is_cut_off():  # at first the client may not be listening yet
        assert not host.call(drainer.visit, 3, stay=60)
        return drainer.taken > 2 * len(torrent.content)

    eventually(is_cut_off)
    client.post("transfer/banPeers", peers=f"{THEIRS}:1")
    eventually(lambda: len(host.trustnode("blocklist", "--json")) == 2)
    ratings = {one["subject"]: one["cause"] for one in host.trustnode("ratings", "--json")}
    assert ratings == {"ip:2001:db8:1:2::/64": "drain", f"ip:{THEIRS}": "manual"}
    host.trustnode("retract", "2001:db8:1:2::/64")
    eventually(lambda: client.bans() == {THEIRS})
    client.set(banned_IPs="")
    eventually(lambda: host.trustnode("ratings", "--json") == [])
    assert client.bans() == set()


@pytest.mark.parametrize("release", RELEASES)
def test_transmissions_list_without_a_url_is_kept_and_the_advice_works(release, host):
    client = KINDS["transmission"](host, release)
    client.seed(torrent := Torrent("public", pieces=4))
    client.rpc("session-set", {"blocklist-enabled": True})
    client.stop()
    (folder := client.home / "blocklists").mkdir(exist_ok=True)
    (folder / "blocklist").write_text(f"mine:{THEIRS}-{THEIRS}\n")
    client.start()
    watch(client)
    host.trustnode("deny", DRAINER)
    eventually(lambda: "rename blocklist and blocklist.bin" in host.log("watch.log"))
    client.stop()
    for ending in ("", ".bin"):
        (folder / f"blocklist{ending}").rename(folder / f"mine{ending}")
    client.start()
    eventually(lambda: f"banned {DRAINER}" in host.log("watch.log"))
    eventually(lambda: is_let_in(host, torrent, HONEST))
    assert not is_let_in(host, torrent, DRAINER)
    assert not is_let_in(host, torrent, THEIRS)


@pytest.mark.parametrize("release", ["installed", "sid"])
def test_qbittorrent_behind_a_proxy_with_a_login_and_a_certificate(release, host, stack):
    """The proxy passes its login on, as most do. qBittorrent 5.3 takes that for its own."""
    client = KINDS["qbittorrent"](host, release)
    client.set(web_ui_host_header_validation_enabled=False)
    certificate, tls = self_signed(host.folder)
    proxy = Proxy(client.url, USER, PASSWORD)
    loop = stack.enter_context(closing(asyncio.new_event_loop()))
    host.call(loop.run_until_complete, proxy.start(tls))
    (proxy_login := host.folder / "proxy-login").write_text("ann:another")

    def lift(*flags):
        url = proxy.url.replace("http", "https")
        words = "watch", "qbittorrent", url, *client.login, "--certificate", certificate, "--lift"
        run = asyncio.to_thread(host.run, *TRUSTNODE, *words, *flags)
        return host.call(loop.run_until_complete, run)

    assert lift().returncode == 0
    proxy.login = "ann", "another"
    own = "--proxy-login", proxy_login
    if release == "sid":
        assert "have the proxy drop the Authorization header" in lift(*own).stderr
        proxy.passes_login = False
    assert lift(*own).returncode == 0
    host.call(loop.run_until_complete, proxy.stop())


def test_quick_visits_add_up_where_qbittorrent_counts_each_port_apart(host):
    client = KINDS["qbittorrent"](host, "installed")
    client.seed(torrent := Torrent("public"))
    client.set(enable_multi_connections_from_same_ip=True)
    watch(client)
    drain(host, Taker(torrent, DRAINER, CLIENT), 6 * len(torrent.content), rate=1e9)


def test_the_readmes_command_names_a_drainer_and_bans_nobody(host):
    client = KINDS["qbittorrent"](host, "installed")
    client.seed(torrent := Torrent("public"))
    host.start("watch.log", "sh", "-c", f"exec {Commands('README.md').line('trustnode watch')}")
    eventually(lambda: "watching" in host.log("watch.log"))
    drainer = Taker(torrent, DRAINER, CLIENT)
    drain(host, drainer, 8 * len(torrent.content), rate=8e6, verdict=f"would rate {DRAINER} bad")
    assert client.bans() == set()
    assert host.trustnode("ratings", "--json") == []


@pytest.mark.parametrize("release", ["installed", "sid"])
@pytest.mark.parametrize("kind", KINDS)
def test_a_fallen_range_is_kept_out_but_for_its_honest_hosts(kind, release, host):
    downloader, member, newcomer = (f"203.0.113.{last}" for last in (50, 51, 52))
    host.own(downloader, member, newcomer)
    client = KINDS[kind](host, release)
    public, private = Torrent("public"), Torrent("private", private=True)
    client.seed(public)
    client.seed(private)
    watch(client)
    staying = host.begin(Taker(private, member, CLIENT).visit, 0.1, stay=8)
    assert host.call(Taker(public, downloader, CLIENT, shows=True).visit, 0.9, stay=5, rate=1.5e6)
    assert staying.result()
    for last in (1, 2, 3):
        host.trustnode("report", f"203.0.113.{last}", "bad", "--cause", "drain")
    eventually(lambda: "banned 203.0.113." in host.log("watch.log"))
    assert not host.call(Taker(public, newcomer, CLIENT).visit, 0.01, stay=25)
    eventually(lambda: is_let_in(host, public, downloader))
    eventually(lambda: is_let_in(host, private, member))
    host.trustnode("retract", "203.0.113.1")
    eventually(lambda: "lifted" in host.log("watch.log"))
    eventually(lambda: not host.trustnode("trust", newcomer, "--json")["blocked"])
