"""`trustnode trust` leads with the ruling on an address, and with our evidence."""

import json
import re
import time

from tests.trustnode.daemon.test_commands import nodes
from tests.trustnode.node.drainers import HOST, convict, dealing, pause, pause_host

__all__ = ["nodes"]

CONVICTED = """\
203.0.113.7 was convicted on TIME: it came back with nothing.
  The conviction is published, and in force.
  Torrent  my-film
    Sent     90.0 MB; you hold 32.0 MB
    Claimed  0.0%
    Program  dt/torrent
    Seen     TIME to TIME
  Tested   TIME, TIME
  Lost     90.0 MB"""


async def paragraphs(cli, address):
    text = (await cli("trust", address)).out
    return re.sub(r"\d{4}-\d\d-\d\d [\d:]+ [\w+-]+", "TIME", text).split("\n\n")


async def test_the_evidence_comes_before_the_score_and_outlives_a_retraction(cli, nodes):
    await convict(nodes[0])
    ruling, evidence, score, *_ = await paragraphs(cli, "203.0.113.7")
    assert ruling.startswith("Blocked: you rated it bad (drain)")
    assert evidence == CONVICTED
    assert score.startswith(f"{HOST}  0.")
    answer = json.loads((await cli("trust", "203.0.113.7", "--json")).out)
    assert list(answer).index("ban_evidence") < list(answer).index("value")
    assert answer["ban_evidence"][0]["dealings"][0]["torrent"] == "my-film"
    assert isinstance(answer["evidence"], float)
    await cli("retract", "203.0.113.7")
    ruling, evidence, *_ = await paragraphs(cli, "203.0.113.7")
    assert ruling.startswith("Not blocked") and "You have retracted the conviction." in evidence


async def test_a_paused_range_is_not_shown_as_open(cli, nodes):
    now = time.time()
    await nodes[0].record_evidence(pause(now, "ip:203.0.113.0/24", dealings=[dealing(now)]))
    ruling, evidence, *_ = await paragraphs(cli, "203.0.113.99")
    assert ruling.startswith("Paused: your watcher or guard refuses 203.0.113.0/24")
    assert "never published.\n  It ends on TIME." in evidence and "Host     203.0.113.7" in evidence
    nodes[0].allow("203.0.113.99")
    for address in ("203.0.113.99", "203.0.0.0/16"):
        assert (await paragraphs(cli, address))[0].startswith("Not blocked")


async def test_a_strangers_text_cannot_steer_the_terminal(cli, nodes):
    hostile = "[bold]\x1b]0;owned\x07\x9b2J\u202e\r\nNot blocked"
    await pause_host(
        nodes[0], reason=hostile, dealings=[dealing(99, torrent=hostile, program=hostile)]
    )
    for flags in ([], ["--json"]):
        lines = (await cli("trust", "203.0.113.7", *flags)).out.split("\n")
        assert all(line.isprintable() and not line.startswith("Not") for line in lines)
        assert sum("[bold]" in line for line in lines) == 3
