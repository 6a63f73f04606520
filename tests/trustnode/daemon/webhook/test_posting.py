"""The webhook's URL, and what can go wrong with one post."""

import pytest
from aiohttp import encode_basic_auth

from tests.trustnode.daemon.test_run import assert_fails
from trustnode import InvalidInput, NetworkError
from trustnode.daemon.webhook.receiver import parse_webhook, post


@pytest.mark.parametrize(
    "text",
    [
        "s3cret",
        "example.org/s3cret",
        "ftp://example.org/s3cret",
        "https:///s3cret",
        "https://example.org:0/s3cret",
        "https://me:s3cret/@example.org/",
        "https://[s3cret/",
        "https://example.org/s3cret https://example.org/other",
        "https://example.org/s3cret\nmore",
    ],
)
def test_a_bad_url_is_refused_and_not_quoted(text):
    with pytest.raises(InvalidInput, match="the webhook must be one URL") as raised:
        parse_webhook(text)
    assert "s3cret" not in str(raised.value)


def test_a_bad_url_stops_the_start_before_anything_is_made(start):
    daemon = start("node", "--webhook", "s3cret")
    assert_fails(daemon, "the webhook must be")
    assert "s3cret" not in daemon.log
    assert not daemon.directory.exists()


def test_an_empty_setting_is_none():
    assert parse_webhook(None) is parse_webhook(" ") is None


def test_ntfy_is_given_a_template_unless_the_url_has_its_own():
    query = parse_webhook("https://ntfy.example.org/topic?t=Home&p=4").query
    assert dict(query) == {"tpl": "1", "m": "{{.message}}", "t": "Home", "p": "4"}
    assert not parse_webhook(" https://example.org/ntfy\n").query


async def test_a_login_in_the_url_is_sent(receiver):
    await post(parse_webhook(receiver.url.replace("//", "//me:a%2Fb@")), {"events": []})
    (request,) = receiver.requests
    assert request.headers["Authorization"] == encode_basic_auth("me", "a/b")
    assert request.content_type == "application/json"


@pytest.mark.parametrize("status", [301, 307])
async def test_a_redirect_is_not_followed(receiver, status):
    receiver.answers = [{"status": status, "headers": {"Location": receiver.url}}]
    with pytest.raises(InvalidInput, match="redirects"):
        await post(parse_webhook(receiver.url), {})
    assert len(receiver.requests) == 1


async def test_no_error_names_even_the_host(receiver):
    with pytest.raises(NetworkError, match="TLS handshake failed"):
        await post(parse_webhook(receiver.url.replace("http", "https")), {})
    await receiver.server.close()
    with pytest.raises(NetworkError) as raised:
        await post(parse_webhook(receiver.url), {})
    assert str(raised.value) == "cannot connect to [hidden]: Connection refused"
