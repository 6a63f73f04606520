"""Several clients in the settings, and the routes that test, add and remove one."""

import asyncio
import os
import subprocess
import tomllib
from contextlib import asynccontextmanager
from zipfile import ZipFile

import pytest
from aiohttp import ClientSession

from protocols.errors import InvalidInput
from tests.trustnode.api.served import Api
from tests.trustnode.bittorrent.watch.fakes import PASSWORD, Qbittorrent, Transmission
from tests.trustnode.daemon.processes import COMMAND
from tests.waiting import until
from trustnode.bittorrent.watch import runner
from trustnode.bittorrent.watch.options import parse_client
from trustnode.daemon.client_settings import SettingsFile, clients_of
from trustnode.daemon.settings import load_settings
from trustnode.daemon.watching import options_of_command
from trustnode.remote import AsyncRemoteNode

BANNED = "203.0.113.7"
TWO = """\
# my node
network = "ours"  # of five

# the seedbox
[[clients]]  # fast
kind = "qbittorrent"
url = "box:8080"
password-file = "box.txt"

# at home
[[clients]]
kind = "transmission"
url = "nas:9091"
ban_client = "Rain 0.0.0"
# the end
"""


def form(fake, **more):
    return {"kind": fake.kind, "url": fake.url, "user": "admin", "password": PASSWORD, **more}


def table(fake, more=""):
    return f'[[clients]]\nkind = "{fake.kind}"\nurl = "{fake.url}"\nuser = "admin"\n{more}\n'


def settings_in(directory, text):
    (directory / "trustnode.toml").write_text(text)
    return load_settings(None, {"data_dir": directory})


async def restart(home):
    await home.running.aclose()
    await home.start(**load_settings(None, {"data_dir": home.directory}))


@asynccontextmanager
async def api_of(home):
    """Checks each answer against the API's description."""
    address = (home.directory / "api-address").read_text().strip()
    async with ClientSession(f"http://{address}") as session:
        yield Api(home.node, session)


def test_each_client_has_its_own_login_and_options(tmp_path):
    text = f'watch = "qbittorrent old:1"\nwatch_user = "me"\nwatch_dry_run = true\n{TWO}'
    old, box, nas = clients_of(settings := settings_in(tmp_path, text))
    assert (old.user, old.dry_run, old.uses_variable) == ("me", True, True)
    assert (box.user, box.dry_run, box.uses_variable) == (None, False, False)
    assert (box.password_file, nas.password_file) == (tmp_path / "box.txt", None)
    assert (nas.url, nas.ban_client) == ("http://nas:9091/transmission", ["Rain 0.0.0"])
    command = options_of_command("qbittorrent", "box:8080/", settings, {"watch_private": True})
    assert (command.password_file, command.private) == (box.password_file, True)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('[clients]\nkind = "qbittorrent"', "must be a list of tables"),
        ('[[clients]]\nurl = "a:1"', "client 1 of .* needs a kind"),
        ('[[clients]]\nkind = "deluge"\nurl = "a:1"', "client 1 .* qbittorrent or transmission"),
        (TWO + 'password = "secret"', "client 2 of .* unknown key 'password'"),
        (TWO + 'watch_user = "me"', "leave out watch_"),
        (TWO + 'listen = "0.0.0.0:1"', "listen, which must stand above"),
        (TWO + "private = 1", "private in client 2 .* true or false"),
        (TWO + '[[clients]]\nkind = "qbittorrent"\nurl = "http://box:8080/"', "listed twice"),
    ],
)
def test_a_mistake_in_a_client_is_named(tmp_path, text, cause):
    with pytest.raises(InvalidInput, match=cause):
        clients_of(settings_in(tmp_path, text))


@pytest.mark.parametrize(
    "text",
    [
        "",
        "# only a comment",
        TWO,
        'clients = [\n  # the box\n  { kind = "qbittorrent", url = "box:8080" },\n]\nclient = true',
        '# mine\nwatch = "qbittorrent box:8080"\n# its user\nwatch-user = "me"\nclient = true',
    ],
)
def test_adding_and_removing_keeps_the_comments_and_the_other_settings(tmp_path, text):
    before = clients_of(settings_in(tmp_path, text))
    others = {k: v for k, v in tomllib.loads(text).items() if k in ("network", "client")}
    file = SettingsFile(tmp_path / "trustnode.toml")
    file.add(new := parse_client("qbittorrent", "new:1"))
    assert text.partition("\n]")[0] in file.path.read_text()
    left = [*before, new]
    while left:
        assert [one.as_table() for one in clients_of(file.read())] == [o.as_table() for o in left]
        file.remove(left.pop(0))
    after = file.path.read_text()
    assert {name: value for name, value in tomllib.loads(after).items() if value} == others
    comments = [line for line in text.splitlines() if line.startswith("#")]
    assert [line for line in after.splitlines() if line.startswith("#")] == comments


async def test_one_clients_fault_stops_no_other(home, monkeypatch, caplog):
    kinds = Qbittorrent, Qbittorrent, Qbittorrent, Transmission, Qbittorrent
    refusing, absent, crashing, *sound = [await home.client(kind()) for kind in kinds]
    await absent.stop()
    real = runner._OPENERS["qbittorrent"]
    monkeypatch.setitem(
        runner._OPENERS,
        "qbittorrent",
        lambda options, *more: 1 / 0 if options.url == crashing.url else real(options, *more),
    )
    (home.directory / "password").write_text(PASSWORD)
    tables = [table(one, 'password_file = "password"') for one in (absent, crashing, *sound)]
    settings_in(home.directory, table(refusing) + "".join(tables))
    await restart(home)
    home.node.deny(BANNED)
    await until(lambda: all(one.refuses(BANNED) for one in sound))
    await until(lambda: f"{sound[1].url}: banned {BANNED}" in caplog.text)
    await until(lambda: "asks for a login" in caplog.text)  # the variable is not for it
    await absent.start()
    await until(lambda: absent.refuses(BANNED))


@pytest.mark.parametrize("kind", [Qbittorrent, Transmission])
async def test_a_client_is_tested_added_kept_and_removed(home, kind, cli, tmp_path, caplog):
    client = await home.client(kind())
    home.node.deny(BANNED)
    (file := home.directory / "trustnode.toml").write_text("# mine\nquota_mb = 7\n")
    async with api_of(home) as api:
        found = await api.ok("POST", "/v1/clients/test", form(client))
        assert (found["version"], client.changes) == (client.version, [])
        assert not list(home.directory.glob("logins/*"))
        assert await api.ok("GET", "/v1/clients") == {"clients": [], "cannot_add": None}
        assert await api.ok("POST", "/v1/clients", form(client)) == found
        await until(lambda: client.refuses(BANNED))
        assert "already" in (await api.send("POST", "/v1/clients", json=form(client))).body["error"]
    (stored,) = home.directory.glob("logins/*/*")
    assert stored.stat().st_mode & 0o777 == 0o600
    assert PASSWORD not in file.read_text() + caplog.text
    await cli("backup", tmp_path / "node.zip", "--data-dir", home.directory)
    with ZipFile(tmp_path / "node.zip") as backup:
        (saved,) = tomllib.loads(backup.read("trustnode.toml").decode())["clients"]
        assert backup.read(saved["password_file"]) == stored.read_bytes()

    await restart(home)
    await client.polled()
    async with api_of(home) as api:
        (listed,) = (await api.ok("GET", "/v1/clients"))["clients"]
        assert (listed["url"], listed["cannot_remove"]) == (found["url"], None)
        assert await api.ok("POST", "/v1/clients/retest", {"url": client.url}) == found
        removed = await api.ok("DELETE", f"/v1/clients?url={client.url}")
        assert (removed["lifted"], removed["warning"]) == (True, None)
        assert await api.ok("GET", "/v1/watched") == []
    assert not client.refuses(BANNED) and not stored.exists()
    assert file.read_text().strip() == "# mine\nquota_mb = 7"


async def test_removing_a_client_that_is_off_says_that_the_bans_stay(home, tmp_path):
    client = await home.client(Qbittorrent())
    (own := home.directory / "password").write_text(PASSWORD)
    settings_in(home.directory, table(client, 'password_file = "password"'))
    await restart(home)
    home.node.deny(BANNED)
    await until(lambda: client.refuses(BANNED))
    await client.stop()
    removed = await home.api.call("DELETE", "clients", url=client.url)
    assert "stay in it" in removed["warning"] and "nothing listens there" in removed["warning"]
    assert own.exists()
    await client.start()
    await home.api.call("POST", "clients", **form(client))  # as the warning advises
    assert (await home.api.call("DELETE", "clients", url=client.url))["lifted"]
    assert not client.refuses(BANNED)


async def test_wrong_passwords_at_once_and_by_two_names_lock_nobody_out(home, monkeypatch):
    client = await home.client(Qbittorrent())
    loop = asyncio.get_running_loop()
    resolve = loop.getaddrinfo
    monkeypatch.setattr(loop, "getaddrinfo", lambda _, *a, **k: resolve("127.0.0.1", *a, **k))
    urls = client.url, client.url.replace("127.0.0.1", "localhost.localdomain")
    async with api_of(home) as api:
        forms = [form(client, url=urls[n % 2], password=f"guess {n}") for n in range(8)]
        answers = await asyncio.gather(*(api.send("POST", "/v1/clients", json=f) for f in forms))
    errors = "\n".join(answer.body["error"] for answer in answers)
    assert "refuses the user name 'admin' or its password\n" in errors
    assert "could lock you out" in errors and "guess" not in errors
    assert client.failed_logins <= 4
    assert not (home.directory / "trustnode.toml").exists()
    assert not list(home.directory.glob("logins/*"))


async def test_a_request_gets_no_file_read_and_no_stored_password_sent(home, tmp_path):
    ours, other = await home.client(Qbittorrent()), await home.client(Qbittorrent())
    await home.api.call("POST", "clients", **form(ours))
    (file := tmp_path / "password").write_text(PASSWORD)
    async with api_of(home) as api:
        for path, body, cause in [
            ("/test", form(other, password=""), "asks for a login"),  # though the variable is set
            ("/retest", {"url": other.url}, "no client at that URL"),
            ("", form(other, password="", password_file=str(file)), "unknown field"),
            ("", form(other, proxy_login=str(file)), "given proxy login must be USER:PASSWORD"),
            ("", form(other, url="https://127.0.0.1:1", certificate=str(file)), "must be a PEM"),
            ("", form(other, password="two\nlines"), "line break"),
            ("", form(other, user="\ud800"), "no text"),
            ("", form(other, url="http://me:secret@127.0.0.1:1"), "no user or password"),
        ]:
            answer = await api.send("POST", f"/v1/clients{path}", json=body)
            assert cause in answer.body["error"]
    assert (other.failed_logins, other.rounds) == (0, 0)


async def test_a_client_that_another_watcher_has_is_not_added(home):
    client = await home.client(Qbittorrent())
    async with home.watching(client):
        await client.polled(1)
        with pytest.raises(InvalidInput, match="watched by a `trustnode watch`"):
            await home.api.call("POST", "clients", **form(client))
    assert (await home.api.call("GET", "clients"))["clients"] == []


async def test_a_read_only_file_is_left_alone(home):
    listed, new = await home.client(Qbittorrent()), await home.client(Qbittorrent())
    await home.api.call("POST", "clients", **form(listed))
    (home.directory / "trustnode.toml").chmod(0o400)
    assert "read-only" in (await home.api.call("GET", "clients"))["cannot_add"]
    for method, fields in ("POST", form(new)), ("DELETE", {"url": listed.url}):
        with pytest.raises(InvalidInput, match="read-only"):
            await home.api.call(method, "clients", **fields)
    await listed.polled()


@pytest.mark.parametrize("given_by", ["--watch", "TRUSTNODE_WATCH", "trustnode watch"])
async def test_a_client_of_the_command_line_stays_while_others_come(home, tmp_path, given_by):
    named, listed, new = [await home.client(Qbittorrent()) for _ in range(3)]
    listed.password = None
    (file := tmp_path / "elsewhere.toml").write_text(table(listed))
    variables = {"TRUSTNODE_API": "127.0.0.1:0", "TRUSTNODE_LISTEN": "127.0.0.1:0"}
    words = ["run", "--watch", f"qbittorrent {named.url}"]
    if given_by == "TRUSTNODE_WATCH":
        variables[given_by], words = words[2], ["run"]
    elif given_by == "trustnode watch":
        words = ["watch", "qbittorrent", named.url]
    words += ["--data-dir", tmp_path / "node", "--config", file, "--identity-work", "0"]
    with subprocess.Popen([*COMMAND, *words], env=os.environ | variables) as process:
        try:
            await until(lambda: (named.rounds and listed.rounds) or process.poll())
            api = AsyncRemoteNode(tmp_path / "node")
            with pytest.raises(InvalidInput, match=f"is given by .*{given_by}"):
                await api.call("DELETE", "clients", url=named.url)
            await api.call("POST", "clients", **form(new))
            await new.polled(1)
            assert not (await api.call("DELETE", "clients", url=listed.url))["warning"]
        finally:
            process.terminate()
    assert [one.url for one in clients_of(SettingsFile(file).read())] == [new.url]
