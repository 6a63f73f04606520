"""`trustnode invite` and `join`."""

import io
import json
import socket
import subprocess
import tomllib

import pytest

from protocols.wire.invitation import Invitation, decode, encode
from tests.trustnode.api.served import served
from tests.trustnode.daemon.processes import COMMAND
from tests.waiting import until, wait_until
from trustnode import Node

LOCAL = {"listen": "127.0.0.1:0", "identity_work": 0}
ALONE = {"bootstrap": [], **LOCAL}  # whatever peers the settings name
INVITER = "ab" * 20


def invitation(**changes):
    return encode(Invitation("club", "sesame", 0, ["127.0.0.1:9"], INVITER)._replace(**changes))


def settings_in(directory):
    return tomllib.loads((directory / "trustnode.toml").read_text())


def contents(directory):
    """Without the files that SQLite makes in order to read."""
    files = [file for file in directory.iterdir() if not file.name.endswith(("-wal", "-shm"))]
    return {file.name: file.read_bytes() for file in files}


@pytest.fixture(autouse=True)
def usual_port(monkeypatch):
    """A free one stands in for 7468, whatever else runs on this machine."""
    monkeypatch.setattr("trustnode.daemon.joining.DEFAULT_LISTEN", "127.0.0.1:0")


@pytest.fixture
def guest(tmp_path):
    return tmp_path / "guest"


@pytest.fixture
def write(guest):
    def write(text):
        guest.mkdir(exist_ok=True)
        (guest / "trustnode.toml").write_text(text)

    return write


@pytest.fixture
def join(cli, guest):
    async def join(*words):
        result = await cli("join", *words, "--data-dir", guest, "--json")
        assert result.status == 0, result.err
        return json.loads(result.out)

    return join


@pytest.fixture
def refusal(cli, guest):
    """The message of a join that fails, and leaves the directory as it was."""

    async def refusal(*words):
        before = guest.exists() and contents(guest)
        result = await cli("join", *words, "--data-dir", guest)
        assert (result.status, result.out) == (1, "")
        assert (guest.exists() and contents(guest)) == before
        return result.err

    return refusal


async def test_a_guest_joins_with_a_bare_run_and_is_trusted_in_turn(cli, start, guest, write):
    host = start("host", "--network", "club", "--network-key", "sesame", "--identity-work", "3")
    inviter = host.status()
    invited = await cli("invite", "--data-dir", host.directory)
    assert "a secret" in invited.err and "cannot be withdrawn" in invited.err
    assert "this machine only" in invited.err
    write('listen = "127.0.0.1:0"\napi = "127.0.0.1:0"\n')
    joined = await cli("join", invited.out, "--name", "Ann", "--data-dir", guest)
    assert f"Pinned the inviter, {inviter['id']} (Ann)" in joined.out
    (reply,) = [line.split()[1:] for line in joined.out.splitlines() if line.startswith("  ")]
    with subprocess.Popen([*COMMAND, "run", "--data-dir", guest]) as process:
        try:
            wait_until((guest / "api-address").exists)
            status = json.loads((await cli("status", "--json", "--data-dir", guest)).out)
            assert (status["network"], status["peers"]) == ("club", 1)
            assert (await cli("pin", "--data-dir", guest)).out == f"{inviter['id']} (Ann)\n"
            assert (await cli(*reply, "--data-dir", host.directory)).status == 0
            assert host.node.pinned == {status["id"]}
        finally:
            process.terminate()


async def test_it_keeps_the_users_settings_and_a_second_invitation_adds(join, guest, write):
    write(
        "# mine\nquota-mb = 5  # small\nnetwork = 'club'\nnetwork-key = '''\nsesame''' # it\n"
        'api_host = ["#]"]\nbootstrap = [  # seeds\n  "old.example:1",  # Bob\n]\nmodel = "beta"'
    )
    first = await join(invitation())
    text = (guest / "trustnode.toml").read_text()
    assert text == (
        "# mine\nquota-mb = 5  # small\nnetwork = 'club'\nnetwork-key = '''\nsesame''' # it\n"
        'api_host = ["#]"]\nbootstrap = [  # seeds\n  "old.example:1",  # Bob\n'
        '  "127.0.0.1:9",\n]\nmodel = "beta"\nidentity_work = 0\n'
    )
    assert (guest / "trustnode.toml").stat().st_mode & 0o777 == 0o600
    assert await join(invitation()) == first
    assert (guest / "trustnode.toml").read_text() == text
    second = await join(invitation(addresses=["[::1]:9"], inviter="cd" * 20))
    assert second["bootstrap"] == ["old.example:1", "127.0.0.1:9", "[::1]:9"]
    async with Node(guest, **ALONE) as node:
        assert (node.id, node.pinned) == (first["id"], {INVITER, "cd" * 20})


async def test_it_may_come_in_pieces_or_on_standard_input(join, monkeypatch):
    text = invitation()
    first = await join(text[:30], text[30:])
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(f"{text}\n".encode())))
    assert await join("-") == first


async def test_hostile_text_stays_text(cli, guest):
    network = 'a" # \\'
    key = '"\napi = "0.0.0.0:80"\n\x1b[2J\x7f\\ \U000e0001'
    result = await cli("join", invitation(network=network, network_key=key), "--data-dir", guest)
    expected = {"network": network, "network_key": key, "identity_work": 0}
    assert settings_in(guest) == expected | {"bootstrap": ["127.0.0.1:9"]}
    assert "\x1b" not in result.out + result.err + (guest / "trustnode.toml").read_text()


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (invitation()[:-1], "mistyped or cut short"),
        (invitation(network="\x1b[2J"), "printable"),
        (invitation(identity_work=2**60), "identity_work"),
        (invitation(identity_work=32), "3 days"),
        *(
            (invitation(addresses=[address]), "no guest can join")
            for address in ("0.0.0.0:1", "a:0", "a,b:1", "a\x1b:1", "224.0.0.1:1", "1.2.3:4")
        ),
    ],
    ids=lambda value: value[-20:],
)
async def test_a_bad_invitation_leaves_no_trace(refusal, text, cause):
    message = await refusal(text)
    assert cause in message and "\x1b" not in message


@pytest.mark.parametrize(
    "text", ['network = "other"', 'network = "club"\nnetwork_key = "x"', 'bootstrap = "a:1"']
)
async def test_the_settings_of_another_network_are_kept(refusal, write, text):
    write(text)
    assert "another network" in await refusal(invitation())


async def test_a_store_stays_in_its_network_unless_that_changed_its_key(
    refusal, join, guest, tmp_path
):
    club = {"network": "club", "network_key": "old", **LOCAL}
    async with (
        Node(tmp_path / "other", **club) as other,
        Node(guest, bootstrap=[other.address], **club) as node,
    ):
        await node.report("shop", 1)
    assert "ratings of the network 'club'" in await refusal(invitation(network="x"), "--new-key")
    assert "its key is not the invitation's" in await refusal(invitation())
    await join(invitation(), "--new-key")
    assert settings_in(guest)["network_key"] == "sesame"


async def test_a_node_that_was_alone_joins_if_its_key_will_do(refusal, join, guest):
    async with Node(guest, **LOCAL) as node:
        await node.report("shop", 1)
        assert "embedded in another program" in await refusal(invitation())
    assert "the network demands 32" in await refusal(invitation(identity_work=32))
    assert "own invitation" in await refusal(invitation(inviter=node.id))
    assert "a name must not" in await refusal(invitation(), "--name", "10.0.0.1")
    assert (await join(invitation()))["id"] == node.id
    async with Node(guest, network="club", **ALONE) as node:
        assert node.status()["outbox"] == 1


async def test_a_running_node_is_pinned_at_once_and_told_to_restart(cli, join, guest, tmp_path):
    async with Node(guest, **LOCAL) as node, served(node):
        async with Node(tmp_path / "other", bootstrap=[node.address], **LOCAL):
            assert "runs in" in (await cli("join", invitation(), "--data-dir", guest)).err
            assert not node.pinned
            assert not (await join(invitation(network="main", network_key=None)))["restart"]
            assert node.pinned == {INVITER}
        await until(lambda: not node.status()["peers"])
        (guest / "trustnode.toml").unlink()
        assert "Restart it" in (await cli("join", invitation(), "--data-dir", guest)).out


async def test_a_first_node_that_joins_its_guests_invitation_stays_the_first(
    join, guest, write, tmp_path
):
    write('network = "club"\nnetwork_key = "sesame"\n')
    club = {"network": "club", "network_key": "sesame", **LOCAL}
    async with Node(guest, **club) as node, served(node):
        async with Node(tmp_path / "other", bootstrap=[node.address], **club):
            await join(invitation(addresses=[node.address]))
        assert node.pinned == {INVITER}
    assert settings_in(guest)["bootstrap"] == []


async def test_a_restored_guest_has_its_settings_and_can_join_again(cli, join, guest, tmp_path):
    await join(invitation())
    async with Node(guest, network="club", network_key="sesame", **ALONE):
        await cli("backup", tmp_path / "a.zip", "--data-dir", guest)
    restored = "--data-dir", tmp_path / "restored"
    await cli("restore", tmp_path / "a.zip", *restored)
    assert settings_in(tmp_path / "restored") == settings_in(guest)
    assert (await cli("join", invitation(), *restored)).status == 0


async def test_it_names_the_variables_that_would_override_it(join, guest, monkeypatch):
    monkeypatch.setenv("TRUSTNODE_NETWORK", "club")
    monkeypatch.setenv("TRUSTNODE_NETWORK_KEY", "another")
    monkeypatch.setenv("TRUSTNODE_BOOTSTRAP", "127.0.0.1:8")
    warnings = (await join(invitation()))["warnings"]
    assert [text.split()[0] for text in warnings] == [
        "TRUSTNODE_NETWORK_KEY",
        "TRUSTNODE_BOOTSTRAP",
    ]
    assert settings_in(guest)["bootstrap"] == ["127.0.0.1:9"]


async def test_a_named_file_is_written_through_its_link(join, guest, tmp_path):
    (tmp_path / "real.toml").write_text("quota_mb = 5\r\n", "utf-16")
    (tmp_path / "link.toml").symlink_to("real.toml")
    await join(invitation(), "--config", tmp_path / "link.toml")
    assert (tmp_path / "real.toml").read_text().startswith('quota_mb = 5\nnetwork = "club"\n')
    assert not (guest / "trustnode.toml").exists()


async def test_a_second_node_of_a_machine_gets_a_port_of_its_own(join, guest, monkeypatch):
    with socket.socket(type=socket.SOCK_DGRAM) as taken:
        taken.bind(("127.0.0.1", 0))
        usual = f"127.0.0.1:{taken.getsockname()[1]}"
        monkeypatch.setattr("trustnode.daemon.joining.DEFAULT_LISTEN", usual)
        await join(invitation())
    assert settings_in(guest)["listen"] != usual


@pytest.mark.parametrize(
    ("text", "ips", "addresses", "warning"),
    [
        ("", ["127.0.0.1", "10.0.0.2", "45.0.0.1", "2a01::1"], ["45.0.0.1:7468"], None),
        ("", ["127.0.0.1", "169.254.0.2", "10.0.0.2"], ["10.0.0.2:7468"], "are private"),
        ("", ["127.0.0.1"], ["127.0.0.1:7468"], "this machine only"),
        ("listen = '[::]:9'", ["2a01::1", "45.0.0.1"], ["45.0.0.1:9", "[2a01::1]:9"], None),
        ("advertise = 'me.example:9'", ["10.0.0.2"], ["me.example:9"], None),
        (
            "client = true\nbootstrap = 'localhost:1 a.example:1'",
            ["45.0.0.1"],
            ["a.example:1"],
            None,
        ),
        ("listen = '0.0.0.0:0'\nbootstrap = 'nas.local:1'", [], ["nas.local:1"], "are private"),
    ],
)
async def test_a_stopped_node_invites_by_its_settings(
    cli, guest, write, monkeypatch, text, ips, addresses, warning
):
    monkeypatch.setattr("trustnode.node.inviting.interface_ips", lambda: ips)
    write(f"identity_work = 0\nnetwork_key = 'sesame'\n{text}")
    invited = json.loads((await cli("invite", "--data-dir", guest, "--json")).out)
    async with Node(guest, **ALONE) as node:
        assert decode(invited["invite"]) == ("main", "sesame", 0, addresses, node.id)
    *about_addresses, _ = invited["warnings"]
    assert [warning in text for text in about_addresses] == [True] * bool(warning)


async def test_a_stopped_node_does_not_guess_what_its_flags_were(cli, guest, write):
    assert "has no node" in (await cli("invite", "--data-dir", guest)).err
    assert not guest.exists()
    async with Node(guest, network_key="by flag", **LOCAL):
        write("network_key = 'by file'")
    assert "last ran with another network key" in (await cli("invite", "--data-dir", guest)).err


async def test_a_client_invites_to_its_servers_or_to_named_addresses(guest, tmp_path):
    async with (
        Node(tmp_path / "a", **LOCAL) as a,
        Node(tmp_path / "b", bootstrap=[a.address], **LOCAL) as b,
        Node(guest, bootstrap=[a.address], client=True, **LOCAL) as node,
        served(node) as api,
    ):
        assert (await api.ok("POST", "/v1/invite", {}))["addresses"] == [a.address, b.address]
        named = await api.ok("POST", "/v1/invite", {"addresses": ["me.example:9"]})
        assert decode(named["invite"]).addresses == ["me.example:9"]
        assert ["has no key" in text for text in named["warnings"]] == [True]
        assert (await api.send("POST", "/v1/invite", json={"addresses": ["0.0.0.0:9"]}))[0] == 400
