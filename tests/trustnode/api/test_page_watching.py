"""What the page shows of the watched clients and their peers, in headless Chromium."""

import time
from contextlib import asynccontextmanager

import pytest
from aiohttp import web
from aiohttp.test_utils import RawTestServer
from msgspec import to_builtins

from protocols.drain.evidence import ConnectedPeer, Dealing, Evidence
from tests.trustnode.api.served import SIGHTING
from tests.trustnode.api.test_page import MARKUP, assert_harmless
from tests.trustnode.bittorrent.watch.fakes import PASSWORD, Peer, Qbittorrent
from trustnode.api.overview.watched import WatchedClients
from trustnode.blocklists.subscriptions import sources
from trustnode.daemon.served import served_node
from trustnode.remote import RemoteNode

pytestmark = pytest.mark.system

HOST = "ip:203.0.113.7"
IPV6 = ("ip:2001:db8:1:2::/64", "2001:db8:1:2::9")  # a host, and an address of it


def dealing(host, sent=1_250_000_000, torrent="debian.iso", program="dt/torrent"):
    now = time.time()
    return Dealing(
        host=host,
        torrent=torrent,
        held=50 * 10**9,
        sent=sent,
        progress=0.004,
        program=program,
        first_seen=now - 60,
        last_seen=now,
    )


def ban(site, subject, outcome, **names):
    """Bans as the watcher does."""
    node, now = site.nodes[0], time.time()
    until = now + 7200 if outcome == "paused" else None
    evidence = Evidence(
        subject=subject,
        outcome=outcome,
        reason="it twice came back with nothing",
        at=now,
        until=until,
        lost=10**9,
        dealings=[dealing(subject.replace("0/24", "1"), **names)],
        tests=[now - 30],
    )
    site.run(node.record_evidence(evidence))
    if not until:
        site.run(node.report(subject, 0, context="bittorrent", cause="drain"))
    elif not subject.endswith("/24"):
        site.ok("POST", "/v1/lists", {"list": "deny", "target": subject, "expires": until})


def connect(site, standings, uploaded=0):
    connected = [ConnectedPeer(dealing=one, standing=standing) for one, standing in standings]
    told = {"connected": to_builtins(connected), "uploaded": uploaded}
    site.ok("POST", "/v1/watched", SIGHTING | told)


@pytest.mark.parametrize(("subject", "address"), [(HOST, "203.0.113.7"), IPV6])
def test_an_address_leads_with_its_ruling_and_our_evidence(page, site, subject, address):
    ban(site, subject, "convicted")
    page.read_again()
    page.shows("#blocks .reason", "convictedby you, published")
    page.shows("#blocks .proof", "Took 1.25 GB of debian.iso and claimed 0.4% · dt/torrent")
    page.type("[name=subject]", f"{address}\n")
    page.shows("#blocked", "Blocked")
    for fact in ("It twice came back with nothing.", "published", "debian.iso", "1.25 GB", "50 GB"):
        page.shows("#evidence", fact)
    page.shows("#facts", "1 rating")
    assert page.one("#evidence").rect["y"] < page.one("#value").rect["y"]
    assert not page.one(".model").is_displayed()
    page.press("#scores summary")
    page.shows("#models", "vantage")
    page.press("#blocked button")
    page.shows("#blocked", "Not blocked")
    page.shows("#evidence .tag", "conviction retracted")


@pytest.mark.parametrize(("subject", "address"), [IPV6, ("ip:203.0.113.0/24", "203.0.113.9")])
def test_a_pause_is_told_from_a_conviction_and_lifted(page, site, subject, address):
    ban(site, subject, "paused")
    page.read_again()
    page.shows(".block", "pausedon this node only")
    page.press(".block [aria-label^=Lift]")
    page.until(lambda: not page.all(".block"))
    page.press("#done .undo")
    page.shows(".block", "ends in 2 hours")
    page.type("[name=subject]", f"{address}\n")
    page.shows("#blocked", "Paused")
    page.press("#blocked [aria-label^=Lift]")
    page.shows("#blocked", "Not blocked")
    assert not site.ok("GET", "/v1/lists?list=deny")


def test_a_ruling_that_cannot_be_read_is_not_left_out_in_silence(page, site, monkeypatch):
    page.type("[name=subject]", "192.0.2.1\n")
    page.shows("#blocked", "Not blocked")
    monkeypatch.setattr(WatchedClients, "peers", None)
    page.type("[name=subject]", "192.0.2.2\n")
    page.shows("#ruling", "192.0.2.2\nNot up to date")
    assert not page.one("#blocked").is_displayed()


def test_connected_peers_and_upload(page, site):
    standings = [(dealing(HOST), "lagging"), (dealing(f"{HOST}7", 999_999), "honest")]
    connect(site, standings, uploaded=5_500_000_000)
    ban(site, "ip:192.0.2.1", "convicted")
    page.read_again()
    page.shows("#connected .peer", "sent 1.25 GB · claims 0.4%\nlagging\nIt shows less than you")
    page.press("#connected [value=honest]")
    page.shows("#connected .peer", "sent 1 MB")
    page.shows("#upload .legend", "4.5 GB to honest peers\n1 GB lost to drainers")
    assert page.one("#upload .scale").text == "6 GB\n3 GB\n0"
    scale = page.one("#upload .scale span").rect
    assert scale["width"] > 20 and scale["x"] + scale["width"] < page.one("#upload .bars").rect["x"]
    page.type("[name=subject]", f"{HOST}\n")
    page.shows("#taking", "lagging")
    assert len(page.all("#taking .peer")) == 1


def test_the_names_of_torrents_and_programs_stay_text_and_fit(page, site):
    page.resize(320, 800)
    names = dict.fromkeys(["torrent", "program"], MARKUP + "W" * 150)
    host = "ip:2001:db8:1111:2222::/64"
    ban(site, host, "paused", **names)
    connect(site, [(dealing(host, **names), "stopped")])
    page.read_again()
    for card in ("#blocks", "#connected"):
        page.shows(card, MARKUP[:20])
    assert_harmless(page)
    page.press("#blocks a")
    page.shows("#evidence", MARKUP)
    assert_harmless(page)


def test_the_community_list_is_fetched_only_on_request(page, site, monkeypatch):
    requests = []

    async def answer(request):
        requests.append(request)
        return web.Response(text="203.0.113.0/24\n")

    with site.entered(RawTestServer(answer)) as server:
        local = sources.NAMED["btn"]._replace(url=str(server.make_url("/all.txt")))
        monkeypatch.setitem(sources.NAMED, "btn", local)
        page.shows("#start", "By PBH-BTN, under CC BY 4.0")
        assert not requests
        page.press("#start [value=btn]")
        page.shows("#subscriptions li", "CC BY 4.0")
    page.until(lambda: not page.one("#start-list").is_displayed())
    assert site.ok("POST", "/v1/blocked", {"subject": HOST})["blocked"]


@asynccontextmanager
async def running(client):
    await client.start()
    try:
        yield client
    finally:
        await client.stop()


def test_a_client_is_tested_added_and_removed(page, site, tmp_path):
    settings = {"data_dir": tmp_path / "own", "listen": "127.0.0.1:0", "api": "127.0.0.1:0"}
    with (
        site.entered(running(Qbittorrent())) as client,
        site.entered(served_node(settings | {"identity_work": 0})) as (node, _),
    ):
        client.connect(Peer("203.0.113.7"))
        page.get(RemoteNode(node.data_dir).link())
        page.press("#start .add-client")
        for name, text in {"url": client.url, "user": "admin", "password": "wrong"}.items():
            page.type(f"#adding [name={name}]", text)
        page.press("#adding [value='clients/test']")
        page.shows("#adding .failed", "password")
        page.type("#adding [name=password]", PASSWORD)
        page.press("#adding [value='clients/test']")
        page.shows("#adding .outcome", "It works: qBittorrent 4.5.2")
        assert not page.all("#watched li")
        page.one("#adding [name=password]").send_keys("\n")
        page.shows("#watched .client", "1 peer")
        assert page.one("#adding [name=password]").get_property("value") == ""
        assert PASSWORD not in page.page_source
        page.press("#watched [aria-label^=Test]")
        page.shows("#done", "It works")
        page.press("#watched [aria-label^=Remove]")
        page.switch_to.alert.accept()
        page.shows("#watched", "None yet")
        page.get("about:blank")
