"""Which clients count as down, and how they are named."""

import pytest

from tests.trustnode.api.served import SIGHTING
from trustnode.api.overview.watched import WatchedClient
from trustnode.daemon.webhook.messages import ClientDownEvent, message_of
from trustnode.daemon.webhook.outages import DOWN_AFTER, Outages, changes

UP, AWAY, SILENT = {}, {"down": "unreachable"}, {"silent": True}
STARTING, STOPPED = {"version": None}, {"stopped": True, "silent": True}


@pytest.mark.parametrize(
    ("states", "expected"),
    [
        ([UP, AWAY, AWAY, UP, AWAY, AWAY, UP], []),
        ([UP, *[AWAY] * 9, UP, UP], ["unreachable", "back"]),
        ([UP, SILENT, SILENT, SILENT, AWAY, AWAY, AWAY], ["silent"]),
        ([STARTING, {"down": "refusing"}, {"down": "refusing"}], ["refusing"]),
        ([AWAY, AWAY, AWAY, STOPPED, None, STARTING, AWAY, AWAY, AWAY], ["unreachable"]),
        ([AWAY, AWAY, AWAY, None, UP], ["unreachable", "back"]),
        ([UP, *[STOPPED] * 5], []),
        ([UP, *[None] * 5], []),
        ([{"problem": "restart Transmission to be rid of a peer"}] * 5, []),
    ],
)
def test_only_trouble_that_lasts_is_told_and_only_once(states, expected):
    outages, events = Outages({}), []
    for step, state in enumerate(states):
        told = outages.clients
        fields = SIGHTING | {"seen_at": 0.0, "silent": False} | (state or {})
        outages.look([] if state is None else [WatchedClient(**fields)], step * DOWN_AFTER / 2)
        events += changes(told, outages.clients)
    assert [getattr(event, "why", "back") for event in events] == expected


def test_a_url_can_neither_ping_nor_format_nor_make_the_message_too_long():
    url = "http://box/`@everyone <!channel> **&\n\u202e" + "x" * 400
    message = message_of("ab" * 20, [ClientDownEvent("transmission", url, "unreachable")] * 5000)
    for text in (message["text"], message["content"]):
        assert not set(text) & set("@<>&*\u202e")
        assert "http" not in text
        assert [line.count("`") for line in text.splitlines()] == [2] * 10 + [0]
        assert len(text) <= 2000
    assert message["allowed_mentions"] == {"parse": []}
