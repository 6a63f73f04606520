"""What a download sends, and to whom. The publisher also plays the proxy."""

import os
import socket

import pytest
from aiohttp import encode_basic_auth, web
from yarl import URL

from trustnode import TrustnodeError
from trustnode.blocklists.subscriptions.download import download, proxy_for

FAR = "http://lists.invalid/list.txt"


@pytest.fixture(autouse=True)
def environment(monkeypatch, tmp_path):
    """No proxy or login of the user's, and no look-up of a name beyond this machine."""
    for name in [name for name in os.environ if name.lower().endswith("_proxy")]:
        monkeypatch.delenv(name)
    monkeypatch.setenv("NETRC", str(tmp_path / "netrc"))
    monkeypatch.setattr(
        socket, "getaddrinfo", lambda host, *_, **__: pytest.fail(f"went to {host}")
    )


async def fetch(url):
    content, _ = await download(url, {})
    return content.decode()


def address(publisher):
    return URL(publisher.url).authority


def redirect_once(publisher, location):
    async def answer(request):
        publisher.answer = None
        return web.Response(status=302, headers={"Location": location})

    publisher.answer = answer


@pytest.mark.parametrize(
    ("location", "sent"),
    [("/a%7Eb%2fc?sig=x%2Fy%3Az%3d+[1]",) * 2, ("/a b/é?x=%7E", "/a%20b/%C3%A9?x=%7E")],
)
async def test_a_redirects_url_is_kept_as_written(publisher, location, sent):
    redirect_once(publisher, location)
    assert await fetch(publisher.url) == publisher.text
    assert publisher.requests[1].raw_path == sent


@pytest.mark.parametrize("name", ["http_proxy", "HTTP_PROXY", "ALL_PROXY", "Https_Proxy"])
@pytest.mark.parametrize("scheme", ["", "http://", "HTTP://"])
async def test_a_proxy_is_used_however_it_is_spelled(publisher, monkeypatch, name, scheme):
    monkeypatch.setenv("http_proxy", "")
    monkeypatch.setenv(name, f"{scheme}ann:hush@{address(publisher)}")
    assert await fetch(FAR) == publisher.text
    [request] = publisher.requests
    login = encode_basic_auth("ann", "hush")
    assert (request.raw_path, request.headers["Proxy-Authorization"]) == (FAR, login)


async def test_each_hop_of_a_redirect_has_its_own_way(publisher, monkeypatch):
    monkeypatch.setenv("HTTP_PROXY", address(publisher))
    redirect_once(publisher, FAR)
    await fetch(publisher.url)
    assert [request.raw_path for request in publisher.requests] == ["/list.txt", FAR]
    redirect_once(publisher, publisher.url)
    await fetch(FAR)
    assert publisher.requests[-1].raw_path == publisher.url
    monkeypatch.setenv("NO_PROXY", "example.org, 127.0.0.1")
    redirect_once(publisher, publisher.url)
    await fetch(FAR)
    assert publisher.requests[-1].raw_path == "/list.txt"


def test_the_variable_of_the_urls_scheme_comes_first(monkeypatch):
    for name in ("all", "https"):
        monkeypatch.setenv(f"{name}_proxy", f"https://{name}.invalid")
    hosts = [proxy_for(URL(f"{scheme}://lists.invalid")).host for scheme in ("https", "http")]
    assert hosts == ["https.invalid", "all.invalid"]


@pytest.mark.parametrize(
    ("proxy", "cause"),
    [
        ("socks5h://ann:hush@{}", "ALL_PROXY names a SOCKS proxy"),
        ("ftp://ann:hush@{}", "the proxy in ALL_PROXY must look like"),
        ("http://ann:hush@{}x", "the proxy in ALL_PROXY must look like"),
        ("https://ann:hush@{}", "the proxy cannot be used: the TLS handshake failed"),
        ("http://ann:hush@{}", "the proxy answered 407"),
    ],
)
async def test_a_proxy_that_cannot_be_used_is_an_error(publisher, monkeypatch, proxy, cause):
    publisher.answers(status=407)
    monkeypatch.setenv("ALL_PROXY", proxy.format(address(publisher)))
    with pytest.raises(TrustnodeError, match=cause) as error:
        await fetch(FAR)
    assert "hush" not in str(error.value)


async def test_a_login_in_netrc_goes_only_to_its_own_machine(publisher, monkeypatch, tmp_path):
    (tmp_path / "netrc").write_text(
        "machine lists.invalid login ann password hush\ndefault login bob password secret\n"
    )
    monkeypatch.setenv("HTTP_PROXY", address(publisher))
    redirect_once(publisher, "http://default/list.txt")
    await fetch(FAR)
    sent = [request.headers.get("Authorization") for request in publisher.requests]
    assert sent == [encode_basic_auth("ann", "hush"), None]
    assert not any("Proxy-Authorization" in request.headers for request in publisher.requests)
