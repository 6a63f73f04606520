"""Inviting, joining and expelling on the page, in headless Chromium."""

from contextlib import ExitStack

import pytest

from protocols.wire.invitation import decode
from tests.trustnode.api.served import served
from trustnode import Node

pytestmark = pytest.mark.system


@pytest.fixture
def start(site, tmp_path):
    with ExitStack() as stack:

        def start(name, **keywords):
            node = Node(tmp_path / name, listen="127.0.0.1:0", identity_work=0, **keywords)
            return stack.enter_context(site.entered(node))

        start.served = lambda node: stack.enter_context(site.entered(served(node)))
        yield start


@pytest.fixture
def ann(start):
    return start("ann", network_key="sesame")


@pytest.fixture
def visit(page, start):
    def visit(node):
        page.get(start.served(node).client.link())
        page.shows("#members", "You")

    return visit


def test_an_invitation_is_made_on_request_with_its_terms_and_cancelled(page, visit, ann):
    visit(ann)
    page.press("#invite")
    page.shows("#invitation", "public DHT")
    assert not ann.peer.membership.community.tickets
    page.type("[name=uses]", "3")
    page.one("#invitation [name=expires]").send_keys("an hour")
    page.press("#reveal")
    page.shows("#secret", "It admits 3 nodes until")
    page.shows("#secret", "this machine only")
    ticket = decode(page.one("#secret pre").text.removeprefix("trustnode join ")).ticket
    assert (ticket.uses, ticket.anywhere) == (3, False)
    assert ticket.expires <= ann.peer.host.time() + 3601
    page.press("#withdraw")
    page.shows("#invitation .outcome", "Cancelled 1 invitation")
    page.press("#reveal")
    page.shows("#secret", "trustnode join trustnode2-")
    page.press("#invitation [method=dialog] button")
    page.until(lambda: "trustnode2-" not in page.page_source)
    page.shows("#invitations", "Admits 3 nodes · ends in")
    page.press("#invitations button")
    page.shows("#done", "Cancelled 1 invitation.")
    page.until(lambda: not page.one("#invitations").is_displayed())


def test_a_lone_node_joins_and_may_not_expel_its_inviter(page, site, start, visit, ann):
    text = site.run(ann.invite())
    visit(start("ben"))
    page.press("#join")
    page.type("#joining textarea", text[:-1])
    page.press("#joining .primary")
    page.shows("#joining .failed", "cut short")
    page.type("#joining textarea", f"trustnode join {text}")
    page.press("#joining .primary")
    page.shows("#done", "You have joined")
    page.shows("#members", f"invited by {ann.id[:12]}")
    assert not page.all("#members .expel") and not page.one("#join").is_displayed()


def test_expelling_asks_first_and_names_who_falls_too(page, site, start, visit, ann):
    ben = start("ben", invitation=site.run(ann.invite()))
    cy = start("cy", invitation=site.run(ben.invite()))
    site.run(cy.report("203.0.113.7", 0, cause="drain"))
    api = start.served(ann)
    for node, name in ((ben, "Ben"), (cy, "<b>Cy</b>")):
        site.run(api.ok("POST", "/v1/names", {"rater": node.id, "name": name}))
    page.get(api.client.link())
    page.shows("#members", "invited by Ben · seen just now · 1 ban")
    page.press("[aria-label='Expel Ben']")
    page.shows("#falling", "1 member came in through it")
    page.shows("#falling ul", "<b>Cy</b>")
    page.press("#expelling button")
    assert len(site.run(ann.members())) == 3
    page.press("[aria-label='Expel Ben']")
    page.press("#expel")
    page.shows("#done", "Ben is expelled, and 1 member with it")
    page.until(lambda: len(page.all("#members .body li")) == 1)
    page.shows("#blocks", "Nobody is blocked")
