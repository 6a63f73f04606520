"""The cards that the page opens on, in headless Chromium."""

import time

import pytest
from selenium.webdriver.common.keys import Keys

from tests.overlay.simulation import peer
from tests.trustnode.api.served import SIGHTING
from trustnode.api.overview import watched

pytestmark = pytest.mark.system

HOST = "ip:203.0.113.7"


@pytest.fixture
def friend(site):
    site.ok("POST", "/v1/names", {"rater": site.nodes[1].id, "name": "seedbox"})
    site.ok("POST", "/v1/pins", {"rater": site.nodes[1].id})
    return site.nodes[1]


def is_blocked(site, subject=HOST):
    return site.ok("POST", "/v1/blocked", {"subject": subject})["blocked"]


def test_an_empty_node_says_how_to_begin(page):
    page.shows("#blocks", "Nobody is blocked")
    page.shows("#start", "Add a client")
    page.shows("#connected", "No peer")
    page.shows("#upload", "None seen in the past week")
    page.shows("#trend", "None in the past week")
    page.shows("#events", "Nothing yet")
    for card in ("ratings", "subjects", "friends", "subscriptions", "watched"):
        page.shows(f"#{card}", "None yet")


@pytest.mark.parametrize(
    ("grounds", "row", "done"),
    [
        ("own", "by you", "your rating is retracted"),
        ("friend", "by seedbox", "let in over the ban by seedbox, until that ban ends"),
        ("deny", "fake seeds", "taken off your deny list"),
        ("own friend deny", "fake seeds", "deny list; your rating is retracted; let in over"),
    ],
)
def test_a_block_is_undone_and_so_is_that(page, site, friend, grounds, row, done):
    for name, node in (("own", site.nodes[0]), ("friend", friend)):
        if name in grounds:
            site.run(node.report(HOST, 0, context="bittorrent", cause="drain", lasting=True))
    if "deny" in grounds:
        site.ok("POST", "/v1/lists", {"list": "deny", "target": HOST, "note": "fake seeds"})
    page.read_again()
    page.shows("#blocks .block", row)
    before = page.one("#blocks .block").text
    page.press("#blocks .block button")
    page.shows("#done", done)
    page.shows("#blocks", "Nobody is blocked")
    assert not is_blocked(site)
    page.press("#done .undo")
    page.shows("#done", "blocked again")
    page.shows("#blocks .block", before)
    assert is_blocked(site)
    assert "allow" not in [entry["list"] for entry in site.ok("GET", "/v1/lists")]


def test_a_list_is_subscribed_to_overruled_refreshed_and_dropped(page, site, tmp_path):
    source = tmp_path / "level1.txt"
    page.type("[name=source]", f"{source}\n")
    page.shows("#subscribing .failed", "no such file")
    source.write_text("203.0.113.0/24\n192.0.2.1\nrubbish\n")
    page.press("#subscribing button")
    page.shows("#subscriptions li", "2 entries · 1 line skipped")
    page.shows("#blocks", "Only the addresses on your subscribed lists")
    page.type("[name=subject]", "203.0.113.7\n")
    page.shows("#blocked", "level1.txt")
    page.press("#blocked button")
    page.shows("#done", "over a subscribed list")
    page.shows("#blocked", "Not blocked")
    assert not is_blocked(site) and is_blocked(site, "203.0.113.8")
    source.unlink()
    page.press("[aria-label='Refresh level1.txt']")
    page.shows("#subscriptions li", "could not be refreshed")
    for answer in ("dismiss", "accept"):
        assert is_blocked(site, "203.0.113.8")
        page.press("[aria-label='Remove level1.txt']")
        getattr(page.switch_to.alert, answer)()
    page.shows("#subscriptions", "None yet")


def test_a_long_list_is_paged_and_filtered_and_a_refresh_disturbs_nothing(page, site):
    def deny(target):
        site.ok("POST", "/v1/lists", {"list": "deny", "target": target})

    for number in range(120):
        deny(f"host{number:03}.example")
    page.read_again()
    page.shows("#blocks .pager", "8 of 120")
    page.press("#blocks [aria-label='Next rows']")
    page.shows("#blocks .block", "host008")
    page.press("#blocks .pager .link")
    page.until(lambda: len(page.all("#blocks .block")) == 100)
    page.type("#blocks [name=find]", "host11")
    page.shows("#blocks .pager", "10 of 10")
    row = page.one("#blocks .block")
    deny("ghost11.example")
    page.shows("#blocks .pager", "11 of 11")  # by itself
    assert "host110" in row.text  # the same element
    assert page.switch_to.active_element.get_property("value") == "host11"
    page.press("#blocks .pager .link")
    page.press("#blocks [aria-label='Next rows']")
    page.shows("#blocks .pager", "9\N{EN DASH}11")
    for number in range(3):
        site.ok("DELETE", f"/v1/lists?target=host11{number}.example")
    page.read_again()
    page.shows("#blocks .block", "ghost11")  # the page that was shown is no more


def test_a_list_that_cannot_be_read_is_not_called_empty(page, site, friend, monkeypatch):
    page.shows("#blocks", "Nobody is blocked")
    with monkeypatch.context() as patch:
        patch.setattr(site.nodes[0], "block_list", None)
        page.read_again()
        page.shows("#blocks", "Not up to date")
        assert "Nobody" not in page.one("#blocks").text
        assert "0" not in page.one("#tiles [name=blocks]").text
    for node in site.nodes[1:]:
        site.crash(node)
    page.shows("#blocks", "out of reach")
    page.shows("#tiles [name=blocks]", "not known")
    assert "Nobody" not in page.one("#blocks").text


def test_a_stopped_node_is_not_said_to_block_nobody(page, site):
    page.shows("#blocks", "Nobody is blocked")
    site.stop()
    page.read_again()
    page.shows("#problem", "out of date")
    assert "Nobody" not in page.one("#blocks").text


def test_activity_and_its_chart(page, site, friend):
    me = site.nodes[0]
    site.run(me.report("192.0.2.1", 0, cause="manual", at=time.time() - 3 * 86_400))
    site.run(me.report("192.0.2.2", 1, private=True))
    site.run(friend.report(HOST, 0, context="bittorrent", cause="drain", at=time.time() - 600))
    site.run(me.retract("192.0.2.1"))
    refused = {"refused": [{"subject": HOST, "reason": "a drainer"}] * 3}
    site.ok("POST", "/v1/watched", SIGHTING | refused)
    page.read_again()
    page.until(lambda: len(page.all("#events li")) == 4)
    assert [row.text for row in page.all("#events li > div")] == [
        "Refused 203.0.113.7 · a drainer · 3 times",
        "You retracted your ratings of 192.0.2.1",
        "seedbox accused 203.0.113.7 · drain",
        "You rated 192.0.2.1 bad · manual",
    ]
    page.shows("#trend", "3 refused")
    assert len(page.all("#trend .bars i")) == 3
    page.press("#trend [value=day]")
    page.shows("#trend", "0 caught by you")
    page.shows("#tiles [name=abuse]", "1\nin the past day")
    page.press("#events [value=friends]")
    page.until(lambda: len(page.all("#events li")) == 1)


def test_watched_clients_show_their_state(page, site, monkeypatch):
    def tell(**more):
        site.ok("POST", "/v1/watched", SIGHTING | more)
        page.read_again()

    tell(limits=["it cannot count uploads"])
    page.shows("#watched", "12 torrents · 34 peers · 5 bans\nit cannot count uploads")
    tell(dry_run=True)
    page.shows("#watched .tag", "dry run")
    tell(problem="wrong password")
    page.shows("#watched", "wrong password")
    page.shows("#tiles [name=watched]", "1 not protected")
    monkeypatch.setattr(watched, "SILENT_AFTER", -1)
    tell()
    page.shows("#watched .tag", "silent")
    tell(stopped=True)
    page.shows("#watched .tag", "stopped")


def test_subjects_are_browsed_and_completed_with_their_context(page, site, friend):
    site.run(site.nodes[2].report("shop.example", 1, context="mail"))
    site.run(site.nodes[0].report(HOST, 0, context="bittorrent"))
    site.settle()
    page.read_again()
    page.shows("#subjects", "mail · 1 statement held")
    page.type("[name=subject]", "seed")
    page.shows("#completions", "seedbox")
    page.type("[name=subject]", "SHO")
    page.shows("#completions", "shop.example")
    page.one("[name=subject]").send_keys(Keys.DOWN, Keys.ENTER)
    page.shows("#facts", "1 rating by 1 rater in the context mail")
    page.press("#back")
    page.shows("#subjects", "203.0.113.7")
    page.type("[name=subject]", "203.0.113.7\n")
    page.shows("#facts", "1 rating by 1 rater in the context bittorrent")
    page.shows("#blocked", "You rated it bad")


def test_a_node_says_why_it_acts_as_a_client(page, site):
    peer(site.nodes[0]).links.unreachable = True
    page.read_again()
    page.shows("#role", site.ok("GET", "/v1/status")["client_reason"])


def test_a_flood_is_accepted_with_a_click_and_brings_its_range_down(
    page, site, friend, monkeypatch
):
    monkeypatch.setattr("protocols.bans.floods.DAILY", 2)
    monkeypatch.setattr("protocols.bans.floods.TRICKLE", 1)
    site.ok("GET", "/v1/friends")
    for last in range(1, 6):
        site.run(friend.report(f"203.0.113.{last}", 0, cause="drain"))
    page.read_again()
    page.shows("#friends .warning", "3 of its bans are held")
    page.press("#friends button.small[aria-label^=Accept]")
    page.shows("#done", "3 bans of seedbox let in")
    page.shows("#blocks .block", "203.0.113.0/24")
    page.shows("#blocks .block", "for 203.0.113.1, 203.0.113.2, 203.0.113.3 and 2 more")
    assert is_blocked(site, "203.0.113.200")
