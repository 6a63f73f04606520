"""A proxy's login, a certificate of the user's own, and password files as people save them."""

from dataclasses import replace
from random import Random

import pytest

from protocols.errors import InvalidInput
from tests.trustnode.bittorrent.watch.fakes import PASSWORD, Qbittorrent, Transmission
from tests.trustnode.bittorrent.watch.seedbox import Proxy, certificate_for, saved, self_signed
from tests.waiting import until
from trustnode.bittorrent.watch.client import ClientRefused
from trustnode.bittorrent.watch.login import Login
from trustnode.bittorrent.watch.options import PASSWORD_VARIABLE, parse_client
from trustnode.bittorrent.watch.runner import lift
from trustnode.daemon.settings import load_settings
from trustnode.daemon.watching import options_of_command

OURS = "203.0.113.7"


@pytest.fixture
def own_login(tmp_path):
    (file := tmp_path / "proxy-login").write_text("ann:made-up\n")
    return {"proxy_login": file}


async def behind_proxy(home, version, user="ann", password="made-up"):
    client = await home.client(Qbittorrent(version))
    return client, await home.client(Proxy(client.url, user, password))


@pytest.mark.parametrize("version", ["4.5.2", "5.3.0"])
@pytest.mark.parametrize("is_same", [True, False])
async def test_bans_go_through_a_proxy_and_outlast_a_session(home, own_login, version, is_same):
    client, proxy = await behind_proxy(home, version)
    if is_same:
        proxy.login = "admin", PASSWORD
    proxy.passes_login = is_same or version == "4.5.2"
    async with home.watching(proxy, **({} if is_same else own_login)):
        await client.polled(1)
        client.session = object()
        home.node.deny(OURS)
        await until(lambda: client.refuses(OURS))
    assert (client.failed_logins, proxy.failed_logins) == (0, 0)


async def test_only_the_proxy_may_want_a_login(home, own_login, monkeypatch):
    client, proxy = await behind_proxy(home, "5.3.0")
    client.password = None
    monkeypatch.delenv(PASSWORD_VARIABLE)
    with pytest.raises(ClientRefused, match=r"the proxy before .* asks for a Basic login"):
        await lift(home.directory, home.options(proxy))
    assert not await lift(home.directory, home.options(proxy, **own_login))


@pytest.mark.parametrize("given", ["the proxy's", "the client's"])
async def test_one_login_for_two_is_named_and_locks_nobody_out(home, own_login, monkeypatch, given):
    client, proxy = await behind_proxy(home, "4.5.2")
    options = home.options(proxy)
    if given == "the proxy's":
        monkeypatch.setenv(PASSWORD_VARIABLE, "made-up")
        options = replace(options, user="ann")
    for run in range(4):
        with pytest.raises(ClientRefused, match="--proxy-login" if run < 2 else "twice refused"):
            await lift(home.directory, options)
    assert client.failed_logins + proxy.failed_logins == 2
    monkeypatch.setenv(PASSWORD_VARIABLE, PASSWORD)
    assert not await lift(home.directory, home.options(proxy, **own_login))


async def test_a_login_that_the_proxy_passes_on_locks_nobody_out(home, own_login):
    client, proxy = await behind_proxy(home, "5.3.0")
    for run in range(4):
        with pytest.raises(
            ClientRefused, match="drop the Authorization" if run < 2 else "twice refused"
        ):
            await lift(home.directory, home.options(proxy, **own_login))
    assert client.failed_logins == 2


async def test_a_running_watcher_waits_for_the_proxys_new_password(home, own_login, caplog):
    client, proxy = await behind_proxy(home, "4.5.2")
    async with home.watching(proxy, **own_login):
        await client.polled(1)
        proxy.login = "ann", "changed"
        await until(lambda: "refuses its Basic login" in caplog.text)
        own_login["proxy_login"].write_text("ann:changed")
        await client.polled(1)
    assert proxy.failed_logins == 1


async def test_what_a_proxy_rules_out_is_named(home, own_login, monkeypatch):
    _, proxy = await behind_proxy(home, "5.3.0")
    proxy.passes_login = False
    monkeypatch.setenv(PASSWORD_VARIABLE, "qbt_" + "a" * 28)
    with pytest.raises(ClientRefused, match="needs the header that an API key would go in"):
        await lift(home.directory, home.options(proxy, **own_login))
    own_login["proxy_login"].write_text("made-up")
    with pytest.raises(ClientRefused, match="must be USER:PASSWORD"):
        await lift(home.directory, home.options(proxy, **own_login))
    proxy.scheme = "Digest"
    with pytest.raises(ClientRefused, match="'digest', not Basic"):
        await lift(home.directory, home.options(proxy, **own_login))


async def lift_by_tls(client, tls, data_dir, certificate):
    await client.start(tls)
    try:
        options = parse_client(client.kind, f"https://localhost:{client.port}")
        return await lift(data_dir, replace(options, user="admin", certificate=certificate))
    finally:
        await client.stop()


@pytest.mark.parametrize("kind", [Qbittorrent, Transmission])
async def test_only_the_certificate_that_the_user_names_is_accepted(quick, tmp_path, kind):
    mine, tls = self_signed(tmp_path)
    another, _ = self_signed(tmp_path)
    assert not await lift_by_tls(kind(), tls, tmp_path, mine)
    (client := kind()).password = "another"
    for file, words in (
        (None, "not trusted .* with --certificate"),
        (another, "does not vouch for"),
        (mine.with_suffix(".key"), "must be a PEM file"),
        (tmp_path / "gone.pem", "cannot read the certificate"),
    ):
        with pytest.raises(ClientRefused, match=words):
            await lift_by_tls(client, tls, tmp_path, file)
    assert client.failed_logins == 0  # so no login was sent


async def test_an_authority_that_the_user_names_vouches_only_for_the_right_host(quick, tmp_path):
    authority = certificate_for("authority.example", authority=True)
    file, _ = saved(tmp_path, *authority)
    _, right = saved(tmp_path, *certificate_for("localhost", authority))
    _, wrong = saved(tmp_path, *certificate_for("other.example", authority))
    assert not await lift_by_tls(Qbittorrent(), right, tmp_path, file)
    with pytest.raises(ClientRefused, match=r"does not vouch for \(Hostname mismatch"):
        await lift_by_tls(Qbittorrent(), wrong, tmp_path, file)


def test_the_settings_name_files_beside_themselves(tmp_path):
    (tmp_path / "trustnode.toml").write_text(
        'watch_certificate = "box.pem"\nwatch_proxy_login = "proxy"\n'
    )
    settings = load_settings(None, {"data_dir": tmp_path})
    options = options_of_command("qbittorrent", "https://box.example", settings, {})
    assert options.certificate == tmp_path / "box.pem"
    assert options.proxy_login == tmp_path / "proxy"
    with pytest.raises(InvalidInput, match="must begin with https"):
        options_of_command("qbittorrent", "http://box.example", settings, {})
    with pytest.raises(InvalidInput, match="room for one login"):
        options_of_command("transmission", "https://box.example", settings, {})


@pytest.mark.parametrize("kind", [Qbittorrent, Transmission])
@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (f"{PASSWORD} \n", "ends with a space"),
        (f"\t{PASSWORD}", "begins with a space"),
        (f"{PASSWORD}\u200b", "invisible character"),
    ],
)
async def test_a_stray_space_is_named_unless_it_belongs(home, tmp_path, kind, text, cause):
    client = await home.client(kind())
    (file := tmp_path / "password").write_text(text)
    with pytest.raises(ClientRefused, match=cause):
        await lift(home.directory, home.options(client, password_file=file))
    client.password = text.rstrip("\n")
    assert not await lift(home.directory, home.options(client, password_file=file))


async def test_a_password_file_is_read_as_editors_save_it(home, tmp_path):
    client = await home.client(Qbittorrent())
    options = home.options(client, password_file=tmp_path / "password")
    for encoding in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32"):
        options.password_file.write_bytes(f" \r\n{PASSWORD}\r\n\r\n".encode(encoding))
        assert not await lift(home.directory, options)
    for content, words in ((b"\x00\x01\x02" * 9, "binary data"), (b"a" * 5000, "too long")):
        options.password_file.write_bytes(content)
        with pytest.raises(ClientRefused, match=words):
            await lift(home.directory, options)
    assert client.failed_logins == 0


async def test_an_encoding_that_is_guessed_wrong_can_be_named(home, tmp_path, cli):
    client = await home.client(Qbittorrent())
    client.password = "xÿ"
    (file := tmp_path / "password").write_text(client.password, "cp850")
    words = "watch", "qbittorrent", client.url, "--password-file", str(file), "--lift"
    result = await cli(*words)
    assert result.status == 1 and "--encoding" in result.err
    assert (await cli(*words, "--encoding", "cp850")).status == 0


@pytest.mark.parametrize("letters", ["+-&~{}A", "äöüéñ€", "пароль", "密码", "😀"])
def test_a_password_in_utf_8_is_never_misread(tmp_path, letters):
    random = Random(letters)
    options = replace(parse_client("qbittorrent", "localhost"), password_file=tmp_path / "password")
    for length in (1, 2, 3, 8, 30):
        for pool in (letters, letters + "abcXYZ019!"):
            password = "".join(random.choices(pool, k=length))
            options.password_file.write_text(f"{password}\n", "utf-8")
            assert Login(options, tmp_path).credentials("the client").password == password
