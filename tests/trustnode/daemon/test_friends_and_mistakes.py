"""The commands for friends, names, retracting, exporting and revoking."""

import json

import pytest

from overlay.store.retention import Retention
from tests.trustnode.api.served import served
from tests.trustnode.daemon.test_commands import LOCAL, assert_one_line, nodes
from trustnode import InvalidInput, Node

__all__ = ["nodes"]

X = "203.0.113.7"
AWKWARD = ["=cmd|x", "#1 shop", "'quoted", "two\nlines\\n", 'a,"b', "007", "é 好", "\x1b[2J", "-1"]


async def test_a_ruling_shows_who_why_and_through_whom(cli, nodes, tmp_path):
    friend = nodes[1]
    async with Node(tmp_path / "far", bootstrap=[friend.address], network="local", **LOCAL) as far:
        assert (await cli("name", friend.id[:6], "Bea")).out == f"{friend.id} (Bea)\n"
        assert json.loads((await cli("vouch", "bea", "--json")).out) == [friend.id]
        await friend.vouch(far.id)
        await far.report(X, 0, cause="drain")
        told = (await cli("trust", X)).out
        assert f"{far.id[:12]}: drain, " in told and "through Bea\n  The block lapses on" in told
        assert "2 steps away, through Bea" in (await cli("friends")).out
        assert far.id in (await cli("pin", far.id[:12])).out
        assert "1 rater accuses it" in (await cli("standing", X)).out
    await cli("vouch", "Bea", "--remove")
    assert nodes[0].pinned == {far.id}


async def test_a_name_or_prefix_must_mean_one_peer(cli, nodes):
    twins = "abcd" + "0" * 36, "abcd" + "1" * 36
    for twin in twins:
        nodes[0].pin(twin)
    assert_one_line(await cli("vouch", "abcd"), "2 peer IDs begin with abcd")
    assert_one_line(await cli("vouch", "f" * 30), "give all 40")
    assert_one_line(await cli("vouch", nodes[0].id), "own ID")
    nodes[0].name("ABCD0", "Ann")
    for name in ("ann", "", "a\x1b[2J", twins[0], X, "x" * 65):
        with pytest.raises(InvalidInput, match="name"):
            nodes[0].name(twins[1], name)
    assert f"of {twins[0]} (Ann)" in (await cli("report", "Ann", "good")).out
    assert "of abcd:" in (await cli("report", "abcd", "good")).out
    await cli("name", "Ann", "--remove")
    assert nodes[0].names == {}


async def test_retract_takes_a_lasting_ban_back_in_every_context(cli, nodes):
    await cli("report", X, "bad", "--lasting", "--cause", "manual", "--context", "bittorrent")
    assert "lasts until it is retracted" in (await cli("trust", X)).out
    assert_one_line(await cli("report", X, "good", "--lasting"), "only a bad rating")
    assert_one_line(await cli("report", X, "bad", "--cause", "spite"), "one of corrupt, drain")
    assert "in bittorrent: committed" in (await cli("retract", f"{X}:6881")).out
    assert "no rating of" in (await cli("retract", X)).out
    assert (await cli("blocklist")).out == ""
    assert json.loads((await cli("ratings", "--json")).out) == []


async def test_an_export_moves_every_rating_and_counts_none_twice(cli, nodes, tmp_path):
    me = nodes[0]
    await me.report(X, 0, cause="drain", lasting=True)
    await me.report("203.0.113.8", 1, private=True)
    for subject in AWKWARD:
        for _ in range(2):
            await me.report(subject, 0.25, context="@films", at=1.7e9)
    text = (await cli("ratings", "--csv")).out
    assert text.replace("\n", "").isprintable() and ",=" not in text and ",@" not in text
    assert "\x1b" not in (await cli("ratings")).out
    (file := tmp_path / "mine.csv").write_text(text)
    assert json.loads((await cli("import", file, "--json")).out)["imported"] == 0
    async with Node(tmp_path / "new", **LOCAL) as new, served(new):
        await cli("import", file, "--data-dir", tmp_path / "new")
        assert await new.ratings() == [
            rating | {"at": pytest.approx(rating["at"], abs=1e-5)} for rating in await me.ratings()
        ]


async def test_a_flood_shows_in_friends_and_the_log_until_it_is_accepted(
    cli, nodes, monkeypatch, caplog
):
    monkeypatch.setattr("protocols.bans.floods.DAILY", 2)
    monkeypatch.setattr("protocols.bans.floods.TRICKLE", 1)
    friend = nodes[1]
    await cli("pin", friend.id)
    await cli("friends")
    for number in range(5):
        await friend.report(f"203.0.113.{number}", 0)
    told = " ".join((await cli("friends")).out.split())
    for text in (told, caplog.text):
        assert "of its bans are held" in text and f"trustnode accept {friend.id[:12]}" in text
    (one,) = json.loads((await cli("friends", "--json")).out)
    assert (one["accusations"], one["held"]) == (2, 3)
    assert (await cli("accept", friend.id[:6])).out == "Let in 3 held bans.\n"
    assert len(await nodes[0].blocklist()) == 5
    assert_one_line(await cli("accept", nodes[2].id), "not among the raters that you hear")


async def test_revoking_takes_the_id_to_confirm(cli, nodes):
    me, friend = nodes[:2]
    friend.pin(me.id)
    await me.report(X, 0)
    for confirmation in ([], [friend.id], [me.id[:4]]):
        assert_one_line(await cli("revoke", *confirmation), "for good")
    assert (await friend.blocked(X)).blocked
    assert json.loads((await cli("revoke", me.id[:12], "--json")).out) == {"published": True}
    assert await friend.blocklist() == []
    assert "revoked" in (await cli("status")).out


async def test_a_rating_from_the_command_line_is_kept_whatever_its_cause(cli, nodes):
    await cli("report", X, "bad", "--cause", "drain")
    await nodes[0].report("203.0.113.8", 0.0, cause="drain")
    kept = nodes[0].peer.store.database.rows("SELECT subject, keep FROM own")
    assert dict(kept) == {f"ip:{X}": Retention.ALWAYS, "ip:203.0.113.8": Retention.BRIEFLY}
