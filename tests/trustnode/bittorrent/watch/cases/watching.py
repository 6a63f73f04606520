"""`trustnode watch` follows each client of three Debian releases."""

import asyncio
import signal
import time
from contextlib import closing
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from itertools import product

from tests.manual.pages import Commands
from tests.trustnode.bittorrent.watch.cases.common import (
    CLIENT,
    DRAINER,
    DRAINER_6,
    HONEST,
    MEMBER,
    THEIRS,
    has_convicted,
    has_logged,
    is_let_in,
    logged,
    node_of,
    rated,
    run_node,
    start_client,
    wait_until_let_in,
    watch,
)
from tests.trustnode.bittorrent.watch.counted import Pace
from tests.trustnode.bittorrent.watch.debian import NEWEST, OLDEST, RELEASES
from tests.trustnode.bittorrent.watch.hosts import TRUSTNODE
from tests.trustnode.bittorrent.watch.programs import KINDS, PASSWORD, PEERS, USER
from tests.trustnode.bittorrent.watch.seedbox import Proxy, self_signed
from tests.trustnode.bittorrent.watch.swarm import Taker, Torrent
from tests.waiting import wait_until


def drain(host, torrent, address, client=CLIENT):
    """Takes the torrent at 0%, and calls again whenever it is dropped, until it is convicted."""
    drainer = Taker(torrent, address, client, pace=Pace(host, 8e6))
    assert not host.call(drainer.take, 8, unless=partial(has_convicted, host), rate=4e6)
    assert drainer.taken > torrent.size


def ban_in_the_client(client):
    stack = client.host.stack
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


def a_drainer_is_dropped_and_let_in_again(host, kind, release):
    client = start_client(host, kind, release)
    public, private = Torrent("public"), Torrent("private", private=True)
    client.seed(public)
    client.seed(private)
    ban_in_the_client(client)
    watcher = watch(client)

    honest = host.begin(Taker(public, HONEST, CLIENT).visit, 1, stay=3)
    member = host.begin(Taker(private, MEMBER, CLIENT).visit, 4, stay=3)
    drain(host, public, DRAINER)
    logged(host, f"banned {DRAINER}")
    if kind == "transmission":  # by now the log has all that the watcher says at its start
        by_speed = has_logged(host, "counts no bytes for each peer")
        assert by_speed == (release != NEWEST)
        assert has_logged(host, "no suspect is tested") == (release == OLDEST)
    assert honest.result() and member.result()
    ratings = host.trustnode("ratings", "--json")
    assert [(one["subject"], one["cause"]) for one in ratings] == [(f"ip:{DRAINER}", "drain")]
    wait_until_let_in(host, public, HONEST)
    assert not is_let_in(host, public, DRAINER)
    assert not is_let_in(host, public, THEIRS)

    client.stop()
    logged(host, "nothing listens there")
    client.start()
    client.wait_until_seeding(public)
    lingerer = Taker(public, HONEST, CLIENT)
    visit = host.begin(lingerer.visit, 0.01, stay=25)
    wait_until(lambda: lingerer.taken, every=0.2)
    host.call(node_of(host).deny, HONEST)
    assert not visit.result()
    client.wait_until_seeding(public)

    watcher.kill()
    watcher.wait()
    node = run_node(host)
    host.trustnode("retract", DRAINER)
    assert not is_let_in(host, public, DRAINER)
    watcher = watch(client)
    wait_until_let_in(host, public, DRAINER)
    assert not is_let_in(host, public, THEIRS)

    watcher.send_signal(signal.SIGTERM)
    assert watcher.wait(60) == 0
    node.kill()
    assert not is_let_in(host, public, HONEST)
    host.trustnode("watch", kind, client.url, *client.login, "--lift")
    wait_until_let_in(host, public, HONEST)
    assert not is_let_in(host, public, THEIRS)
    if kind == "transmission":
        assert client.rpc("session-get")["blocklist-url"].endswith("/theirs.p2p")
    else:
        assert client.bans() == {THEIRS}


def a_wrong_password_is_named_and_locks_nobody_out(host, kind, release):
    client = start_client(host, kind, release)
    right = client.password_file.read_text()
    client.password_file.write_text("wrong")
    for _ in range(6):
        done = host.run(*TRUSTNODE, "watch", kind, client.url, *client.login, "--lift")
        assert done.returncode == 1
        assert "user name" in done.stderr and "password" in done.stderr
    assert client.sign_in()
    client.password_file.write_text(right)
    watch(client)


def qbittorrent_takes_ipv6_hosts_and_outlasts_its_sessions(host, release):
    client = start_client(host, "qbittorrent", release)
    client.seed(torrent := Torrent("public"))
    client.set(web_ui_session_timeout=4)
    watcher = watch(client, "--publish-bans")
    watcher.send_signal(signal.SIGSTOP)
    time.sleep(5.5)
    client.set(web_ui_session_timeout=3600)  # this logs in anew, which clears expired sessions
    logins = client.logins()
    watcher.send_signal(signal.SIGCONT)
    wait_until(lambda: client.logins() > logins, every=0.2)
    drain(host, torrent, DRAINER_6, ("::1", PEERS))
    client.post("transfer/banPeers", peers=f"{THEIRS}:1")
    wait_until(lambda: len(rated(host)) == 2, every=0.2)
    assert len(host.trustnode("blocklist", "--json")) == 2
    assert rated(host) == {"ip:2001:db8:1:2::/64": "drain", f"ip:{THEIRS}": "manual"}
    host.trustnode("retract", "2001:db8:1:2::/64")
    wait_until(lambda: client.bans() == {THEIRS}, every=0.2)
    client.set(banned_IPs="")
    wait_until(lambda: not rated(host), every=0.2)
    assert client.bans() == set()


def transmissions_list_without_a_url_is_kept_and_the_advice_works(host, release):
    client = start_client(host, "transmission", release)
    client.seed(torrent := Torrent("public", pieces=4))
    client.rpc("session-set", {"blocklist-enabled": True})
    client.stop()
    (folder := client.home / "blocklists").mkdir(exist_ok=True)
    (folder / "blocklist").write_text(f"mine:{THEIRS}-{THEIRS}\n")
    client.start()
    watch(client)
    host.trustnode("deny", DRAINER)
    logged(host, "rename blocklist and blocklist.bin")
    client.stop()
    for ending in ("", ".bin"):
        (folder / f"blocklist{ending}").rename(folder / f"mine{ending}")
    client.start()
    logged(host, f"banned {DRAINER}")
    wait_until_let_in(host, torrent, HONEST)
    assert not is_let_in(host, torrent, DRAINER)
    assert not is_let_in(host, torrent, THEIRS)


def qbittorrent_behind_a_proxy_with_a_login_and_a_certificate(host, release):
    """The proxy passes its login on, as most do. qBittorrent 5.3 takes that for its own."""
    client = start_client(host, "qbittorrent", release)
    client.set(web_ui_host_header_validation_enabled=False)
    certificate, tls = self_signed(host.folder)
    proxy = Proxy(client.url, USER, PASSWORD)
    loop = host.stack.enter_context(closing(asyncio.new_event_loop()))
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
    if release == NEWEST:
        assert "have the proxy drop the Authorization header" in lift(*own).stderr
        proxy.passes_login = False
    assert lift(*own).returncode == 0
    host.call(loop.run_until_complete, proxy.stop())


def quick_visits_add_up_where_qbittorrent_counts_each_port_apart(host):
    client = start_client(host, "qbittorrent", OLDEST)
    client.seed(torrent := Torrent("public"))
    client.set(enable_multi_connections_from_same_ip=True)
    watch(client)
    drainer = Taker(torrent, DRAINER, CLIENT)

    def has_visited_enough():
        assert drainer.taken < 6 * torrent.size
        host.call(drainer.visit, 0.4, stay=3, rate=1e9)
        return has_convicted(host)

    wait_until(has_visited_enough, every=0.5)


def the_readmes_command_names_a_drainer_and_bans_nobody(host):
    client = start_client(host, "qbittorrent", OLDEST)
    client.seed(torrent := Torrent("public"))
    host.start("watch.log", "sh", "-c", f"exec {Commands('README.md').line('trustnode watch')}")
    logged(host, "watching")
    visit = host.begin(Taker(torrent, DRAINER, CLIENT).visit, 3, stay=10, rate=6e6)
    logged(host, f"would rate {DRAINER} bad")
    assert visit.result()
    assert client.bans() == set()
    assert not rated(host)


def a_fallen_range_is_kept_out_but_for_its_honest_hosts(host, kind, release):
    downloader, member, newcomer = (f"203.0.113.{last}" for last in (50, 51, 52))
    client = start_client(host, kind, release, downloader, member, newcomer)
    public, private = Torrent("public"), Torrent("private", private=True)
    client.seed(public)
    client.seed(private)
    watch(client)
    staying = host.begin(Taker(private, member, CLIENT).visit, 0.1, stay=8)
    assert host.call(Taker(public, downloader, CLIENT, shows=True).visit, 0.9, stay=5, rate=1.5e6)
    assert staying.result()
    for last in (1, 2, 3):
        host.call(node_of(host).report, f"203.0.113.{last}", 0, cause="drain")
    logged(host, "banned 203.0.113.")
    assert not host.call(Taker(public, newcomer, CLIENT).visit, 0.01, stay=25)
    wait_until_let_in(host, public, downloader)
    wait_until_let_in(host, private, member)
    host.trustnode("retract", "203.0.113.1")
    logged(host, "lifted")
    wait_until(lambda: not host.call(node_of(host).blocked, newcomer).blocked, every=0.2)


CASES = [  # the slowest come first
    *product([a_drainer_is_dropped_and_let_in_again], reversed(KINDS), RELEASES),
    *product([a_fallen_range_is_kept_out_but_for_its_honest_hosts], KINDS, [OLDEST, NEWEST]),
    (the_readmes_command_names_a_drainer_and_bans_nobody,),
    *product([qbittorrent_takes_ipv6_hosts_and_outlasts_its_sessions], RELEASES),
    *product([transmissions_list_without_a_url_is_kept_and_the_advice_works], RELEASES),
    (quick_visits_add_up_where_qbittorrent_counts_each_port_apart,),
    *product([a_wrong_password_is_named_and_locks_nobody_out], KINDS, RELEASES),
    *product([qbittorrent_behind_a_proxy_with_a_login_and_a_certificate], [OLDEST, NEWEST]),
]
