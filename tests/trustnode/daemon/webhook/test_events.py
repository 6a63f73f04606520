"""What a running node tells its webhook."""

import asyncio
import json
import time

from tests.trustnode.api.served import SIGHTING
from tests.trustnode.bittorrent.watch.fakes import Qbittorrent
from tests.waiting import until
from trustnode import Node
from trustnode.daemon.webhook import notifier, outages

X, Y, Z = "203.0.113.7", "198.51.100.8", "192.0.2.9"


def conviction(address, cause="drain"):
    return {"event": "conviction", "subject": f"ip:{address}", "cause": cause}


async def convict(home, address):
    await home.node.report(address, 0, cause="drain")


async def shows(home, **fields):
    async def is_shown():
        return fields.items() <= (await home.shown()).items()

    await until(is_shown)


async def restart(home, receiver):
    """Stops the node once it has noted what it told, and starts it again."""
    await convict(home, Z)
    await until(lambda: conviction(Z) in receiver.events)
    monitor = home.node.monitor
    note = monitor.notes.table("webhook", notifier.Told)
    await until(lambda: note.get("told").row == monitor.ratings.last_row())
    await home.running.aclose()
    receiver.messages.clear()
    await home.start(webhook=receiver.url)


async def test_only_fresh_convictions_of_addresses_are_told(home, receiver):
    await home.node.report(Y, 0, cause="manual")
    await home.node.report(Y, 1)
    await home.node.report(f"btih:{'ab' * 20}", 0, cause="corrupt")
    old = {"subject": Z, "score": 0, "cause": "drain", "at": time.time() - 3 * 86400}
    await home.node.import_ratings([old])
    home.node.deny(Y)
    await home.node.report(X, 0, cause="corrupt")
    assert await receiver.heard(1) == [conviction(X, "corrupt")]
    (message,) = receiver.messages
    assert message["message"] == f"Convicted {X} of sending corrupt data."
    assert message["content"] == message["text"] == f"Convicted `{X}` of sending corrupt data."
    assert (message["node"], receiver.requests[0].path_qs) == (
        home.node.id,
        "/hook/s3cret?token=s3cret",
    )


async def test_a_burst_is_one_short_message(home, receiver):
    burst = [{"subject": f"203.0.113.{n}", "score": 0, "cause": "drain"} for n in range(200)]
    await home.node.import_ratings(burst)
    await receiver.heard(10)
    (message,) = receiver.messages
    assert (len(message["events"]), message["omitted"]) == (10, 190)
    assert "190 more" in message["text"]


async def test_a_new_webhook_hears_nothing_old(home, receiver, tmp_path):
    home.directory = tmp_path / "another"
    await home.start()
    await convict(home, X)
    await home.running.aclose()
    await home.start(webhook=receiver.url)
    await convict(home, Y)
    assert await receiver.heard(1) == [conviction(Y)]


async def test_a_restart_repeats_nothing_and_loses_nothing(home, receiver, monkeypatch):
    await restart(home, receiver)
    monkeypatch.setattr(notifier, "RETRIES", (1000.0,))
    await home.running.aclose()
    await home.start(webhook=receiver.url)
    receiver.answers = [{"status": 503}]
    await convict(home, X)
    await until(lambda: not receiver.answers)
    await home.running.aclose()
    await home.start(webhook=receiver.url)
    assert await receiver.heard(1) == [conviction(X)]


async def test_each_flood_is_told_once(home, receiver, monkeypatch, tmp_path):
    monkeypatch.setattr("protocols.bans.floods.DAILY", 2)
    monkeypatch.setattr("protocols.bans.floods.TRICKLE", 1)
    local = {"listen": "127.0.0.1:0", "identity_work": 0, "bootstrap": [home.node.address]}
    async with Node(tmp_path / "friend", **local) as friend:

        async def flood(prefix):
            for number in range(3):
                await friend.report(f"{prefix}.{number}", 0, cause="drain")

        home.node.pin(friend.id)
        home.node.name(friend.id, "Beatrice")
        await home.node.friends()
        await flood("203.0.113")
        held = {"event": "flood_held", "rater": friend.id, "held": 1}
        assert await receiver.heard(1) == [held]
        assert f"`trustnode accept {friend.id[:12]}`" in receiver.messages[0]["text"]
        assert "Beatrice" not in json.dumps(receiver.messages)
        await restart(home, receiver)
        assert await home.node.accept(friend.id) == 1
        await convict(home, X)
        assert await receiver.heard(1) == [conviction(X)]
        await flood("198.51.100")
        assert await receiver.heard(2) == [conviction(X), held]


async def test_a_watcher_s_conviction_and_its_client_s_outage(home, receiver, monkeypatch):
    client = await home.client(Qbittorrent())
    client.drain(X, "a-torrent-of-mine")
    async with home.watching(client):
        assert await receiver.heard(1) == [conviction(X)]
        await shows(home, version=client.version)
        monkeypatch.setattr(outages, "DOWN_AFTER", 0.0)
        named = {"kind": "qbittorrent", "url": client.url}
        await client.stop()
        down = {"event": "client_down", **named, "why": "unreachable"}
        assert (await receiver.heard(2))[1:] == [down]
        await client.start()
        assert (await receiver.heard(3))[1:] == [down, {"event": "client_back", **named}]
    assert "a-torrent-of-mine" not in json.dumps(receiver.messages)


async def test_a_client_that_refuses_the_login_is_told_once_across_a_restart(
    home, receiver, monkeypatch
):
    monkeypatch.setenv("TRUSTNODE_WATCH_PASSWORD", "wrong")
    client = await home.client(Qbittorrent())
    async with home.watching(client):
        await shows(home, down="refusing")
        monkeypatch.setattr(outages, "DOWN_AFTER", 0.0)
        assert [one["event"] for one in await receiver.heard(1)] == ["client_down"]
        await restart(home, receiver)
        await shows(home, down="refusing")
        await convict(home, X)
        assert await receiver.heard(1) == [conviction(X)]


async def test_a_watcher_that_does_not_return_is_missed_unless_it_said_goodbye(
    home, receiver, monkeypatch
):
    stopped = SIGHTING | {"url": "http://127.0.0.1:8081"}
    for sighting in (SIGHTING, stopped):
        await home.api.call("POST", "watched", **sighting)
    await restart(home, receiver)
    await home.api.call("POST", "watched", **stopped, stopped=True)
    await home.running.aclose()
    monkeypatch.setattr(outages, "DOWN_AFTER", 0.0)
    await home.start(webhook=receiver.url)
    assert [(one["url"], one["why"]) for one in await receiver.heard(1)] == [
        (SIGHTING["url"], "silent")
    ]


async def test_a_failing_receiver_gets_a_few_tries_and_one_line(home, receiver, caplog):
    receiver.answers = [{"status": 500, "text": "s3cret"}] * 3 + [{"status": 404}]
    await convict(home, X)
    await until(lambda: len(receiver.requests) == 3)
    await convict(home, Y)
    await until(lambda: not receiver.answers)
    await convict(home, Z)
    assert await receiver.heard(1) == [conviction(Z)]
    await until(lambda: "the webhook works again" in caplog.text)
    assert caplog.text.count("the webhook fails") == 1
    assert "answered 500" in caplog.text
    ours = [one.getMessage() for one in caplog.records if one.name.startswith("trustnode")]
    assert "s3cret" not in str([ours, home.node.status()])


async def test_a_receiver_is_given_the_time_that_it_asks_for(home, receiver):
    await home.running.aclose()
    await home.start()
    teller = notifier.Notifier(home.node, receiver.server.make_url("/"))
    receiver.answers = [{"status": 429, "headers": {"Retry-After": s}} for s in ("90", "99999")]
    await convict(home, X)
    assert [round(await teller.tell()) for _ in range(2)] == [90, notifier.LONGEST_WAIT]
    await teller.tell()
    assert receiver.events == [conviction(X)]


async def test_a_receiver_that_hangs_holds_up_neither_ratings_nor_a_stop(home, monkeypatch):
    monkeypatch.setattr("trustnode.daemon.webhook.receiver.TIMEOUT", None)
    callers = []
    async with await asyncio.start_server(lambda _, w: callers.append(w), "127.0.0.1") as server:
        await home.running.aclose()
        await home.start(webhook=f"http://127.0.0.1:{server.sockets[0].getsockname()[1]}/")
        await convict(home, X)
        await until(lambda: callers)
        await convict(home, Y)
        assert (await home.node.blocked(Y)).blocked
        await home.running.aclose()
        callers.pop().close()
