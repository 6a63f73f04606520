"""The page in headless Chromium."""

import json
import time

import pytest

from tests.trustnode.api.browser import Browser
from tests.trustnode.api.served import SIGHTING
from trustnode.api.server import serve
from trustnode.remote import RemoteNode

pytestmark = pytest.mark.system

MARKUP = "<img src=x onerror=\"document.title='run'\"><script>alert(1)</script>&amp;#token=x"


def look_up(page, subject):
    page.type("[name=subject]", subject + "\n")
    page.shows("#subject", subject.removeprefix("ip:"))
    page.answered()


def test_the_link_signs_in_and_the_token_goes_nowhere_but_its_header(page, site):
    home = f"http://{site.api.client.api_address}/"
    assert page.current_url == home
    page.refresh()
    page.press("#neighbours summary")
    for node in site.nodes[1:]:
        page.shows("#peers", node.address)
    page.shows("#node", site.nodes[0].id)
    look_up(page, "shop")
    events = [json.loads(entry["message"])["message"] for entry in page.get_log("performance")]
    sent = [e["params"]["request"] for e in events if e["method"] == "Network.requestWillBeSent"]
    assert len(sent) > 20
    for request in sent:
        assert request["url"].startswith(home)
        assert site.api.client.token not in request["url"]
        assert not request["headers"].get("Referer")


def test_it_says_that_the_network_is_open(page):
    page.shows("#open", "This network is open")
    page.shows("#node", ", open")


def test_a_wrong_link_signs_nobody_out_or_in(page, site):
    wrong = f"http://{site.api.client.api_address}/#token=wrong&subject=shop"
    page.get(wrong)
    page.shows("#facts", "Nobody has rated it")
    page.press("#sign-out")
    page.shows("#signed-out", "trustnode open")
    page.get(wrong)
    page.shows("#signed-out", "did not take that link")
    assert not page.one("#app").is_displayed()


@pytest.mark.usefixtures("chromium")  # for its host
def test_a_sign_in_outlasts_restarts_and_holds_for_all_tabs_of_one_port(site, tmp_path):
    node, profile = site.nodes[1], f"--user-data-dir={tmp_path / 'profile'}"
    with site.entered(serve(node, "127.0.0.1:0")) as address, Browser(profile) as browser:
        browser.get(RemoteNode(node.data_dir).link())
        browser.shows("#node", node.id)
    with Browser(profile) as browser:
        with site.entered(serve(node, address)):
            browser.get(f"http://{site.api.client.api_address}/")  # another program's port
            browser.shows("#signed-out", "Sign in")
            assert browser.execute_script("return localStorage.length") == 0
            first = browser.current_window_handle
            browser.get(f"http://{address}/")
            browser.shows("#node", node.id)
            assert not browser.get_cookies()
            browser.switch_to.new_window("tab")
            browser.get(f"http://{address}/")
            browser.shows("#node", node.id)
            browser.press("#sign-out")
            browser.switch_to.window(first)
            browser.shows("#signed-out", "Sign in")
            assert node.id not in browser.page_source
            browser.get(RemoteNode(node.data_dir).link())
            browser.shows("#node", node.id)
        (node.data_dir / "api-token").unlink()
        with site.entered(serve(node, address)):
            browser.shows("#signed-out", "Sign in")


def test_a_search_shows_every_model_the_behaviour_and_who_was_left_out(page, site):
    me, friend, other, liar = site.nodes
    at = time.time() - 10 * 86_400  # fresh ratings age visibly between two questions
    for shop in ("a", "b", "c", "d", "shop"):
        for node in site.nodes[shop == "shop" :]:
            for _ in range(3):
                site.run(node.report(shop, int(node is not liar), at=at))
    site.settle()  # FCTrust reads the raters' indexes, which follow a report by up to a second
    look_up(page, "shop")
    page.shows("#facts", "9 ratings by 3 raters")
    page.shows("#timeline", "6 good")
    assert page.all("#timeline .chart i.good") and page.all("#timeline .chart i.bad")
    assert all(node.id[:12] in page.one("#raters").text for node in (friend, other, liar))
    page.one("#discounted").click()
    [row] = page.all("#raters li")
    assert liar.id[:12] in row.text and "left out" in row.text
    assert len(page.all(".model")) > 10
    for button in page.all(".model"):
        button.click()
        trust = site.run(me.trust("shop", model=button.get_attribute("value")))
        assert float(page.one("#value").text) == pytest.approx(trust.value, abs=0.006)
        assert page.one("#summary").text == trust.explanation.get("summary", "")


def test_rating_reaches_the_network(page, site):
    page.type("[name=context]", "mail")
    look_up(page, "shop")
    page.shows("#facts", "Nobody has rated it")
    page.one("#rate .bad").click()
    page.shows("#facts", "1 rating by 1 rater")
    page.type("[name=score]", "0.5\n")
    page.shows("#rate", "no. 2 was committed")
    assert site.run(site.nodes[1].trust("shop", model="mean", context="mail")).value == 0.25


def test_the_lists(page, site):
    look_up(page, "ip:203.0.113.7")
    page.press("#lists summary")
    page.type("[name=target]", "ip:203.0.113.0/24")
    page.one("[name=seconds]").send_keys("a day")
    page.one("#listing .bad").click()
    page.shows("#lists", "ends in")
    page.shows("#blocked", "Blocked")
    page.type("[name=target]", "mirror")
    page.one("#listing .good").click()
    page.shows("#lists .rows", "allow")
    page.press("[aria-label='Remove ip:203.0.113.0/24']")
    page.shows("#blocked", "Not blocked")
    [entry] = site.run(site.api.ok("GET", "/v1/lists"))
    assert (entry["list"], entry["target"], entry["expires"]) == ("allow", "mirror", None)
    page.press("#done .undo")
    page.shows("#lists", "ends in")


@pytest.mark.parametrize("width", [320, 700, 1280])
def test_strangers_text_stays_text_and_fits(page, site, width, tmp_path):
    page.resize(width, 800)
    subject = MARKUP + "W" * 150
    site.run(site.nodes[1].report(subject, 0))
    for target in (subject, "abc\u202edef"):
        site.run(
            site.api.ok("POST", "/v1/lists", {"list": "deny", "target": target, "note": MARKUP})
        )
    site.ok("POST", "/v1/names", {"rater": site.nodes[1].id, "name": MARKUP[:64]})
    site.ok("POST", "/v1/pins", {"rater": site.nodes[1].id})
    site.ok("POST", "/v1/report", {"subject": subject, "score": 0, "context": "W" * 64})
    site.run(site.nodes[1].report("2001:db8:1111:2222:3333:4444:5555:6666", 0))
    words = dict.fromkeys(["url", "version", "problem"], subject)
    refused = [{"subject": subject, "reason": subject}]
    site.ok("POST", "/v1/watched", SIGHTING | words | {"limits": [subject], "refused": refused})
    source = tmp_path / f"{MARKUP[:40]}{'W' * 150}"
    source.write_text("192.0.2.1")
    site.ok("POST", "/v1/subscriptions", {"source": str(source)})
    page.read_again()
    for card in page.all("#blocks, #events, #ratings, #subjects, aside > .card[id]:not(#members)"):
        page.shows(f"#{card.get_attribute('id')}", MARKUP[:20])
    page.shows("#lists", "abc\\u{202e}def")
    assert_harmless(page)
    look_up(page, subject)
    page.shows("#facts", "1 rating")
    assert_harmless(page)


def assert_harmless(page):
    assert page.title == "trustnode" and not page.all("#app img, #app script")
    for box in page.all("html, .card"):
        assert box.get_property("scrollWidth") <= box.get_property("clientWidth"), box.text


def test_the_policy_refuses_markup_from_strings(page):
    assign = "try { document.body.innerHTML = '<b>' } catch (error) { return error.name }"
    assert page.execute_script(assign) == "TypeError"
    page.get_log("browser")


def test_a_bad_subject_and_a_stopped_node_are_explained(page, site):
    page.type("[name=subject]", "x" * 300 + "\n")
    page.shows("#search", "too long")
    site.stop()
    page.shows("#problem", "does not answer")


def test_no_record_reads_as_unknown_and_a_thin_one_looks_thin(page, site):
    for count, subject in enumerate(["typo", "once", "twice", "often"]):
        for node in site.nodes[1 : count + 1]:
            site.run(node.report(subject, 1))
    site.settle()
    look_up(page, "typo")
    assert page.one("#value").text == "unknown"
    assert {output.text for output in page.all(".model output")} == {"unknown"}
    assert not page.all(".meter i")
    look_up(page, "once")
    page.shows("#model", "thin evidence")
    assert page.all(".model[value=vantage] i.thin")
    look_up(page, "often")
    assert "thin" not in page.one("#model").text
    assert page.all(".model[value=vantage] i.good")


def test_friends_are_added_named_and_shown_in_a_ruling(page, site):
    me, friend, far, _ = site.nodes
    site.run(friend.vouch(far.id))
    site.run(far.report("203.0.113.7", 0, cause="drain"))
    page.press("#friends summary")
    page.one("#befriending [name=rater]").send_keys(friend.id[:8])
    page.one("#befriending [name=name]").send_keys("<b>Bea</b>")
    page.one("#befriending [value=vouches]").click()
    page.shows("#friends", "1 accusation, through <b>Bea</b>")
    page.one("#search [name=subject]").send_keys("203.0.113.7\n")
    page.shows("#blocked", f"{far.id[:12]}: drain")
    page.shows("#blocked", "It lapses on")
    page.press(f"[aria-label='Name {far.id}']")
    page.switch_to.active_element.send_keys("nas\n")
    page.shows("#blocked", "nas: drain")
    page.press(f"[aria-label='Remove {friend.id}']")
    page.shows("#friends", "None yet")
    assert me.pinned == set()
    page.press("#done .undo")
    page.shows("#friends", "vouched")


def test_a_lasting_ban_is_made_listed_and_retracted(page, site):
    page.one("#search [name=subject]").send_keys("203.0.113.7\n")
    page.shows("#facts", "Nobody has rated it")
    page.one("#rate [name=cause]").send_keys("manual")
    page.one("#rate [name=lasting]").click()
    page.one("#rate button.bad").click()
    page.shows("#blocked", "It lasts until it is retracted")
    page.shows("#rate .outcome", "committed")
    page.press("#back")
    page.shows("#ratings", "manual · lasting")
    page.press("#ratings a")
    page.press("#retract")
    page.shows("#facts", "Nobody has rated it")
    page.press("#back")
    page.shows("#ratings", "None yet")
    page.one("#standing button").click()
    page.shows("#standing .outcome", "ip:127.0.0.1 is accused by nobody")
