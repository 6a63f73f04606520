"""Logins, restarts, and the command's and the daemon's settings."""

import asyncio

import pytest

from protocols.errors import InvalidInput
from tests.trustnode.bittorrent.watch.fakes import PASSWORD, Peer, Qbittorrent, Transmission
from tests.waiting import until
from trustnode.bittorrent.watch.client import ClientRefused
from trustnode.bittorrent.watch.options import PASSWORD_VARIABLE, parse_client
from trustnode.bittorrent.watch.runner import lift, watch
from trustnode.daemon.settings import load_settings
from trustnode.daemon.watching import options_of_command

KINDS = [Qbittorrent, lambda: Qbittorrent("5.3.0"), Transmission]


@pytest.fixture(params=KINDS, ids=["qbittorrent 4", "qbittorrent 5", "transmission"])
async def client(home, request):
    return await home.client(request.param())


async def test_it_outlasts_an_expired_login_and_a_restart(home, client, caplog):
    async with home.watching(client):
        await client.polled(2)
        client.session = object()
        await client.polled(2)
        assert "in order again" not in caplog.text  # since nothing was amiss
        await client.stop()
        await until(lambda: "nothing listens there" in caplog.text)
        await client.start()
        client.connect(Peer("203.0.113.7", name="dt/torrent"))
        await until(lambda: client.refuses("203.0.113.7"))
    assert client.failed_logins == 0


async def test_a_connection_that_the_client_closes_as_idle_is_no_fault(home, client):
    home.node.deny("203.0.113.7")
    async with home.watching(client):
        await until(lambda: client.refuses("203.0.113.7"))
    client.closes_used_connections = True
    assert await lift(home.directory, home.options(client))
    assert not client.refuses("203.0.113.7")


async def test_a_wrong_password_is_sent_twice_at_most_however_often_we_start(home, client):
    client.password = "another"
    for run in range(6):
        words = "refuses the user name 'admin' or its" if run < 2 else "twice refused"
        with pytest.raises(ClientRefused, match=words) as error:
            await watch(home.directory, home.options(client), patient=False)
        assert PASSWORD not in str(error.value)
    assert client.failed_logins == 2


async def test_many_wrong_passwords_lock_nobody_out(home, client, monkeypatch):
    for guess in range(8):
        monkeypatch.setenv(PASSWORD_VARIABLE, f"guess {guess}")
        with pytest.raises(ClientRefused):
            await lift(home.directory, home.options(client))
    assert client.failed_logins == 4


async def test_a_running_watcher_waits_for_the_password_to_be_mended(
    home, client, tmp_path, caplog
):
    (file := tmp_path / "password").write_text(PASSWORD)
    async with home.watching(client, password_file=file):
        await client.polled(1)
        client.password = "another"
        client.session = object()
        await until(lambda: "refuses the user name" in caplog.text)
        failed = client.failed_logins
        await asyncio.sleep(0.3)
        assert client.failed_logins == failed <= 2
        file.write_text("another\r\n", "utf-16")
        await client.polled(1)


async def test_no_password_is_needed_where_none_is_asked(home, client, monkeypatch):
    monkeypatch.delenv(PASSWORD_VARIABLE)
    with pytest.raises(ClientRefused, match="asks for a login"):
        await lift(home.directory, home.options(client))
    client.password = None
    await lift(home.directory, home.options(client))


async def test_an_api_key_stands_in_for_a_password(home, monkeypatch):
    client = await home.client(Qbittorrent("5.3.0"))
    monkeypatch.setenv(PASSWORD_VARIABLE, key := "qbt_" + "a" * 28)
    with pytest.raises(ClientRefused, match="API key"):
        await lift(home.directory, home.options(client))
    client.api_key = key
    await lift(home.directory, home.options(client))


@pytest.mark.parametrize(
    ("kind", "typed", "meant"),
    [
        ("qBittorrent", "localhost:8080/", "http://localhost:8080"),
        ("qbittorrent", "https://nas.example/qb/api/v2/", "https://nas.example/qb"),
        ("qbittorrent", "http://[::1]:8080/#/", "http://[::1]:8080"),
        ("transmission", "http://nas:9091", "http://nas:9091/transmission"),
        ("transmission", "http://nas:9091/transmission/web/", "http://nas:9091/transmission"),
        ("transmission", "http://nas/bt/rpc", "http://nas/bt"),
    ],
)
def test_a_url_is_taken_as_people_copy_it(kind, typed, meant):
    assert parse_client(kind, typed).url == meant


@pytest.mark.parametrize(
    "url", ["", "ftp://nas", "http://", "http://nas:99999", "http://a b", "http://me:secret@nas"]
)
def test_a_bad_url_is_refused_and_not_repeated(url):
    with pytest.raises(InvalidInput, match="URL must") as error:
        parse_client("qbittorrent", url)
    assert "secret" not in str(error.value)


def test_the_settings_of_one_client_are_not_used_for_another(tmp_path):
    (tmp_path / "trustnode.toml").write_text(
        'watch = "qbittorrent localhost:8080"\nwatch_password_file = "secret"\n'
        'watch_ban_client = ["Rain 0.0.0", "-XL*"]\n'
    )
    settings = load_settings(None, {"data_dir": tmp_path})
    same = options_of_command("qbittorrent", "http://127.0.0.1:8080/", settings, {})
    assert (same.password_file, same.ban_client) == (tmp_path / "secret", ["Rain 0.0.0", "-XL*"])
    other = options_of_command("transmission", "nas:9091", settings, {"watch_user": "me"})
    assert (other.password_file, other.user) == (None, "me")


async def test_run_watches_the_client_that_its_settings_name(home, start, tmp_path):
    client = await home.client(Qbittorrent())
    (tmp_path / "daemon").mkdir()
    (tmp_path / "daemon/trustnode.toml").write_text(f'watch = "qbittorrent {client.url}"')
    daemon = start("daemon")
    await asyncio.to_thread(daemon.status)
    daemon.node.deny("203.0.113.7")
    await until(lambda: "banned 203.0.113.7" in daemon.log or daemon.process.poll())
    daemon.process.terminate()
    assert await asyncio.to_thread(daemon.process.wait) == 0
    assert client.banned == ["203.0.113.7"]


async def test_the_wrong_kind_of_client_is_named(home, cli):
    client = await home.client(Qbittorrent())
    result = await cli("watch", "transmission", client.url, "--lift")
    assert result.status == 1
    assert "Transmission at" in result.err
