import asyncio
import gzip
import logging
import time
from contextlib import suppress

import pytest
from aiohttp import web

from overlay.store.backup import back_up, restore
from tests.waiting import until
from trustnode import InvalidInput, TrustnodeError
from trustnode.blocklists.subscriptions import limits, subscriptions
from trustnode.blocklists.subscriptions.schedule import RefreshState
from trustnode.blocklists.subscriptions.sources import locate, source_of
from trustnode.blocklists.subscriptions.subscriptions import open_subscriptions


async def is_blocked(node, address="203.0.113.9"):
    return (await node.blocked(address)).blocked


async def test_an_unchanged_list_is_not_fetched_again_even_after_a_restart(make_node, publisher):
    async with make_node() as node:
        first = await node.subscribe(publisher.url)
    async with make_node() as node:
        assert await is_blocked(node)
        assert (await node.subscribe(publisher.url))["fetched_at"] == first["fetched_at"]
        assert ["If-Modified-Since" in r.headers for r in publisher.requests] == [False, True]
        publisher.text = "192.0.2.1"
        assert (await node.subscribe(first["name"]))["entries"] == 1
        assert not await is_blocked(node)
        await node.unsubscribe(publisher.url)
        assert not await is_blocked(node, "192.0.2.1")
    async with make_node() as node:
        assert await node.subscriptions() == []


async def test_the_last_good_copy_stands_whatever_the_server_does(make_node, publisher):
    async def hang_up(request):
        response = web.StreamResponse(headers={"Content-Length": "99"})
        await response.prepare(request)
        await response.write(b"192.0.2.1\n")
        request.transport.close()
        return response

    cut = gzip.compress(b"192.0.2.1\n")[:-3]
    failures = {
        "503 Service Unavailable": {"status": 503, "text": "192.0.2.1"},
        "206": {"status": 206, "text": "192.0.2.1"},
        "web page": {"text": "<html>\n192.0.2.1\n</html>"},
        "no longer": {"text": "Slow down.\nYour address:\n192.0.2.1\n"},
        "middle of a line": {"text": "203.0.113.0/24\n198.51."},
        "cut short or damaged": {"body": cut, "headers": {"Content-Encoding": "gzip"}},
        "no http or https": {"status": 302, "headers": {"Location": "file:///list.txt"}},
        "too many times": {"status": 302, "headers": {"Location": "/again"}},
    }
    async with make_node() as node:
        await node.subscribe(publisher.url)
        for cause, response in failures.items():
            publisher.answers(**response)
            assert cause in (await node.subscribe(publisher.url))["problem"]
        publisher.answer = hang_up
        await node.subscribe(publisher.url)
    async with make_node() as node:
        [held] = await node.subscriptions()
        assert (held["entries"], held["problem"]) == (2, "the download was cut short")
        assert [await is_blocked(node), await is_blocked(node, "192.0.2.1")] == [True, False]
        publisher.answer = None
        assert (await node.subscribe(publisher.url))["problem"] is None


@pytest.mark.parametrize(("size", "cause"), [(1, "too slow"), (100_000, "too large")])
async def test_an_endless_answer_is_refused(node, publisher, monkeypatch, size, cause):
    async def endless(request):
        response = web.StreamResponse()
        await response.prepare(request)
        with suppress(ConnectionError):
            for _ in range(3000):
                await response.write(b"#" * size)
                await asyncio.sleep(0.01)
        return response

    monkeypatch.setattr(limits, "SILENCE", 0.2 if size == 1 else 30)
    monkeypatch.setattr(limits, "MAX_BYTES", 1 << 20)
    publisher.answer = endless
    with pytest.raises(TrustnodeError, match=cause):
        await node.subscribe(publisher.url)
    assert await node.subscriptions() == []


async def test_dropping_a_list_or_closing_the_node_ends_a_fetch(make_node, publisher):
    answered = asyncio.Event()

    async def wait(request):
        await answered.wait()
        return web.Response(text="203.0.113.9")

    async with make_node() as node:
        await node.subscribe(publisher.url)
        publisher.answer = wait
        dropped = asyncio.create_task(node.subscribe(publisher.url))
        closed = asyncio.create_task(node.subscribe(publisher.url + "2"))
        await until(lambda: len(publisher.requests) == 3)
        await node.unsubscribe(publisher.url)
    answered.set()
    for task in (dropped, closed):
        with pytest.raises(TrustnodeError, match="while it was fetched"):
            await task
    async with make_node() as node:
        assert await node.subscriptions() == []


async def test_lists_are_refreshed_when_due(tmp_path, publisher, listing, monkeypatch):
    monkeypatch.setattr(subscriptions, "_TICK", 0.001)
    now = time.time()
    async with open_subscriptions(tmp_path, "", lambda: now) as held:
        await held.subscribe(publisher.url)
        await held.subscribe(listing("192.0.2.1"))
    publisher.text = "192.0.2.9"
    async with open_subscriptions(tmp_path, "", lambda: now) as held:
        listing("192.0.2.1", "192.0.2.2", "192.0.2.3")
        now += 60
        await until(lambda: [one["entries"] for one in held.all()] == [3, 2])
        now += 6 * 3600
        await until(lambda: [one["entries"] for one in held.all()] == [3, 1])
        assert len(publisher.requests) == 2


async def test_a_named_encoding_is_remembered_for_refreshes(tmp_path, listing):
    path = listing()
    path.write_bytes("192.0.2.1\n".encode("cp037"))
    async with open_subscriptions(tmp_path, "", time.time, refreshed=False) as held:
        with pytest.raises(InvalidInput, match="no text encoding is called 'x'"):
            await held.subscribe(path, "x")
        assert (await held.subscribe(path, "cp037"))["entries"] == 1
    path.write_bytes("192.0.2.1\n192.0.2.2\n".encode("cp037"))
    async with open_subscriptions(tmp_path, "", time.time, refreshed=False) as held:
        assert (await held.subscribe(path))["entries"] == 2
        assert (await held.unsubscribe("list.txt"))["source"] == str(path)


def test_failures_are_retried_ever_less_often():
    for failures, minutes in {0: 360, 1: 5, 2: 10, 4: 40, 5000: 360}.items():
        state = RefreshState("https://example.org/", 1000, None, failures)
        times = 999, 999 + 60 * minutes, 1000 + 60 * minutes
        assert [state.is_due(now) for now in times] == [True, False, True]


async def test_a_damaged_copy_is_fetched_anew(make_node, publisher, tmp_path):
    async with make_node() as node:
        await node.subscribe(publisher.url)
    [copy] = tmp_path.glob("node/subscriptions/*.copy")
    copy.write_bytes(copy.read_bytes().replace(bytes([203, 0, 113]), bytes([203, 0, 114])))
    async with make_node() as node:
        await until(lambda: not node.parts.bans.subscriptions.all()[0]["problem"])
        assert [await is_blocked(node), await is_blocked(node, "203.0.114.9")] == [True, False]


async def test_a_backup_has_the_last_good_copy(node, make_node, listing, tmp_path):
    await node.subscribe(listing("203.0.113.9"))
    listing().unlink()
    back_up(tmp_path / "node", tmp_path / "backup.zip")
    restore(tmp_path / "backup.zip", tmp_path / "restored")
    async with make_node("restored") as restored:
        assert await is_blocked(restored)


async def test_secrets_go_to_the_server_alone(node, publisher, caplog):
    caplog.set_level(logging.DEBUG, "trustnode")
    url = publisher.url.replace("//", "//ann:hush@").replace("/list", "/hush0123456789abcd/list")
    one = await node.subscribe(f"{url}?key=hush")
    await node.subscribe(f"{url}?key=hush2")
    publisher.answers(status=403, reason="hush")
    assert "403" in (await node.subscribe(one["source"]))["problem"]
    with pytest.raises(TrustnodeError) as refusal:
        await node.subscribe(url)
    asked = publisher.requests[2]
    assert (asked.headers["Authorization"], asked.query["key"]) == ("Basic YW5uOmh1c2g=", "hush")
    held = await node.subscriptions()
    assert len({one["name"] for one in held}) == 2
    assert "hush" not in f"{held} {await node.blocklist()} {caplog.text} {refusal.value}"


def test_sources(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("HOME", str(tmp_path))
    for given in ("a b", "./x/../a b", "~/a b", (tmp_path / "a b").as_uri(), tmp_path / "a b"):
        assert locate(given) == str(tmp_path / "a b")
    for given in ("", "ftp://a:hush@b/", "http://a:hush/x@b/", "http://", "file://host/a", None):
        with pytest.raises(InvalidInput) as refusal:
            locate(given)
        assert "hush" not in str(refusal.value)
    plain = "https://example.org/BTN-Collected-Rules/main/firehol_level1.netset"
    assert source_of(plain) == plain


async def test_a_short_error_page_with_an_address_does_not_replace_a_long_list(node, publisher):
    publisher.answers(text="".join(f"203.0.113.{n}\n" for n in range(200)))
    await node.subscribe(publisher.url)
    publisher.answers(text="Rate limit exceeded for your IP:\n192.0.2.1\n")
    assert (await node.subscribe(publisher.url))["entries"] == 200
    publisher.answers(text="192.0.2.1\n")
    assert (await node.subscribe(publisher.url))["entries"] == 1


async def test_a_url_without_its_scheme_is_named_and_not_repeated(node):
    with pytest.raises(InvalidInput, match="begins with https://") as error:
        await node.subscribe("ann:secret@example.org/list.txt?pin=secret")
    assert "secret" not in str(error.value)
