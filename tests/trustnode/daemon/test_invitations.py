"""`trustnode invite`, `join`, `members` and `expel`, with nodes that run and nodes that do not."""

import io
import json
import logging
import socket
import time
import tomllib
from contextlib import AsyncExitStack, asynccontextmanager

import pytest

from protocols.wire.invitation import decode, encode
from tests.trustnode.api.served import served
from tests.waiting import until
from trustnode import Node
from trustnode.daemon.ports import spare_address
from trustnode.daemon.served import running_or_own_node
from trustnode.daemon.settings import load_settings

LOCAL = {"listen": "127.0.0.1:0", "identity_work": 0}


def settings_in(directory):
    return tomllib.loads((directory / "trustnode.toml").read_text())


def write(directory, text):
    directory.mkdir(exist_ok=True)
    (directory / "trustnode.toml").write_text(text)


def chosen(directory):
    """What decides the network that the directory starts in; None if it is not there."""
    files = [directory / name for name in ("network.json", "trustnode.toml")]
    return [file.exists() and file.read_bytes() for file in files] if directory.exists() else None


def pipe(monkeypatch, content):
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(content)))


@asynccontextmanager
async def running(directory):
    """A node as `trustnode watch` starts it."""
    settings = load_settings(None, {"data_dir": directory, "api": "127.0.0.1:0"})
    async with running_or_own_node(settings, logging.getLogger("test")) as node:
        yield node


@pytest.fixture(autouse=True)
def quick(monkeypatch):
    monkeypatch.setattr("trustnode.node.network.DEFAULT_IDENTITY_WORK", 0)


@pytest.fixture
async def host(tmp_path):
    settings = {"network_key": "sesame", "dht_routers": ["127.0.0.1:9"], **LOCAL}
    async with Node(tmp_path / "host", **settings) as node, served(node):
        yield node


@pytest.fixture
def guest(tmp_path):
    return tmp_path / "guest"


@pytest.fixture
def ask(cli):
    async def ask(directory, *words):
        result = await cli(*words, "--data-dir", directory, "--json")
        assert result.status == 0, result.err
        return json.loads(result.out)

    return ask


@pytest.fixture
def refusal(cli, guest):
    """The message of a join that fails, and leaves the directory as it was."""

    async def refusal(*words):
        before = chosen(guest)
        result = await cli("join", *words, "--data-dir", guest)
        assert (result.status, result.out) == (1, "")
        assert chosen(guest) == before
        return result.err

    return refusal


async def test_a_guest_joins_in_one_step_and_is_believed_at_once(cli, ask, host, guest):
    invited = await cli("invite", "--data-dir", host.data_dir)
    assert "It admits 1 node until" in invited.err and "this machine only" in invited.err
    assert "public DHT" not in invited.err
    joined = await cli("join", invited.out, "--name", "Ann", "--data-dir", guest)
    assert "You have joined the network 'main' as the guest of Ann" in joined.out
    assert b"sesame" not in b"".join(file.read_bytes() for file in guest.glob("*.*"))
    async with running(guest) as node:
        await node.report("203.0.113.7", 0, cause="drain")
        await host.report("203.0.113.8", 0, cause="drain")
        for one in (node, host):
            await until(lambda one=one: both_blocked(one))
        table = (await cli("members", "--data-dir", guest)).out.splitlines()
        assert [line.split()[1:] for line in table[1:]] == [
            ["Ann", "(an", "owner)", "now", "1"],
            ["you", "Ann", "1"],
        ]
        assert "it invited you" in (await cli("friends", "--data-dir", guest)).out
    listed = await ask(host.data_dir, "members")
    assert [(one["id"], one["invited_by"]) for one in listed] == [
        (host.id, None),
        (node.id, host.id),
    ]


async def both_blocked(node):
    return len(await node.blocklist()) == 2


async def test_invite_and_join_may_both_come_before_any_node_runs(
    cli, ask, guest, usual_address, monkeypatch
):
    invited = await cli("invite")
    assert "No node runs here yet" in invited.err
    with monkeypatch.context() as patch:
        patch.setattr("overlay.limits.REQUEST_TIMEOUT", 0.1)
        joined = await cli("join", invited.out, "--data-dir", guest)
    assert joined.status == 0 and "will keep trying, once it runs" in joined.out
    assert settings_in(guest)["listen"] != usual_address  # which the stopped inviter needs
    async with running(None) as founder, running(guest) as node:
        await until(lambda: node.status()["peers"] and founder.status()["peers"])
        assert (await ask(guest, "members"))[1]["invited_by"] == founder.id
        assert not node.status()["open"]


async def test_a_running_node_joins_with_no_restart_and_stays_in(ask, host, guest):
    async with running(guest) as node:
        await node.report("shop", 0)
        joined = await ask(guest, "join", await host.invite())
        assert joined == {
            "id": node.id,
            "network": "main",
            "inviter": host.id,
            "bootstrap": [host.address],
            "admitted": True,
            "used": True,
            "running": True,
            "warnings": [],
        }
        await until(lambda: not node.status()["outbox"])
    async with Node(guest, **LOCAL) as node:
        assert (await node.report("mail", 0)).replicas == 2


async def test_the_terms_are_those_that_were_asked_for(cli, ask, host):
    for span, seconds in (("45s", 45), ("90m", 5400), ("2h", 7200), ("30d", 30 * 86_400)):
        before = time.time()
        invited = await ask(host.data_dir, "invite", "--uses", 3, "--expires", span)
        ticket = decode(invited["invite"]).ticket
        assert (ticket.uses, ticket.expires) == (invited["uses"], invited["expires"])
        assert ticket.uses == 3 and before <= ticket.expires - seconds <= time.time() + 1
    for words, status, cause in (
        (["--expires", "soon"], 1, "a span such as"),
        (["--expires", "2020-01-01"], 1, "has passed"),
        (["--uses", "0"], 1, "uses"),
        (["--address", "0.0.0.0:9"], 1, "no guest can join"),
        (["--cancel", "--uses", "2"], 2, "makes no invitation"),
        ([invited["invite"]], 2, "only --cancel"),
    ):
        result = await cli("invite", *words, "--data-dir", host.data_dir)
        assert result.status == status and cause in result.err
    assert (await ask(host.data_dir, "invite", "--cancel"))["cancelled"] == 4


async def test_a_used_cancelled_or_expired_invitation_leaves_no_trace(
    ask, refusal, host, guest, tmp_path, monkeypatch
):
    used, cancelled, expired = [await host.invite(expires=60) for _ in range(3)]
    await ask(tmp_path / "first", "join", used)
    pipe(monkeypatch, cancelled.encode())
    assert (await ask(host.data_dir, "invite", "--cancel", "-"))["cancelled"] == 1
    assert "used" in await refusal(used)
    async with running(guest):
        pass
    assert "cancelled" in await refusal(cancelled)
    async with running(guest) as node:
        with monkeypatch.context() as patch:
            patch.setattr(host.peer.membership, "now", lambda: time.time() + 61)
            assert "expired" in await refusal(expired)
        assert [one["id"] for one in await node.members()] == [node.id]
        assert (await ask(guest, "join", expired))["admitted"]


async def test_it_may_come_in_pieces_or_as_any_editor_saves_it(ask, host, guest, monkeypatch):
    text = await host.invite()
    first = await ask(guest, "join", text[:30], text[30:])
    async with running(guest):
        for encoding in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32"):
            pipe(monkeypatch, f"{text}\r\n".encode(encoding))
            assert await ask(guest, "join", "-") == first | {"running": True}


async def test_a_bad_invitation_leaves_no_trace(refusal, host):
    good = decode(await host.invite())
    for text, cause in [
        ("\n", "is empty"),
        (encode(good)[:-1], "mistyped or cut short"),
        (encode(good._replace(network="\x1b[2J")), "printable"),
        (encode(good._replace(identity_work=2**60)), "identity_work"),
        (encode(good._replace(identity_work=32)), "3 days"),
        *(
            (encode(good._replace(addresses=[address])), "no guest can join")
            for address in ("0.0.0.0:1", "a:0", "a,b:1", "a\x1b:1", "1.2.3:4")
        ),
    ]:
        message = await refusal(text)
        assert cause in message and "\x1b" not in message


async def test_a_guest_of_an_earlier_release_gives_up_the_old_key(
    ask, refusal, host, guest, tmp_path, monkeypatch
):
    async with (
        Node(tmp_path / "other", network_key="old", **LOCAL) as other,
        Node(guest, network_key="old", bootstrap=[other.address], **LOCAL) as node,
    ):
        await node.report("shop", 1)
    text = await host.invite()
    assert "--new-key" in await refusal(text)
    write(guest, 'network = "club"')
    assert "another network" in await refusal(text, "--new-key")
    write(guest, '# mine\nnetwork = "main"\nnetwork-key = "old"\nquota_mb = 5  # small\n')
    assert "--new-key" in await refusal(text)
    with monkeypatch.context() as patch:
        patch.setattr("overlay.limits.REQUEST_TIMEOUT", 0.1)  # its former peer is gone
        async with running(guest):
            assert "stop it, and repeat" in await refusal(text, "--new-key")
    assert (await ask(guest, "join", text, "--new-key"))["id"] == node.id
    kept = '# mine\nnetwork = "main"\nquota_mb = 5  # small\n'
    assert (guest / "trustnode.toml").read_text() == kept
    async with running(guest):
        assert (await ask(host.data_dir, "expel", node.id))["expelled"] == [node.id]


async def test_an_embedded_node_and_the_inviter_itself_are_told_why_not(cli, refusal, host, guest):
    text = await host.invite()
    assert "own invitation" in (await cli("join", text, "--data-dir", host.data_dir)).err
    async with Node(guest, **LOCAL):
        assert "embedded in another program" in await refusal(text)


async def test_a_variable_that_would_undo_it_and_a_bad_name_get_a_warning(
    ask, host, guest, monkeypatch
):
    monkeypatch.setenv("TRUSTNODE_NETWORK", "main")
    monkeypatch.setenv("TRUSTNODE_NETWORK_KEY", "another")
    joined = await ask(guest, "join", await host.invite(), "--name", "10.0.0.1")
    variable, name = joined["warnings"]
    assert joined["admitted"] and variable.startswith("TRUSTNODE_NETWORK_KEY is set")
    assert "a name must not" in name


async def test_a_restored_guest_is_the_same_member(ask, host, guest, tmp_path):
    joined = await ask(guest, "join", await host.invite())
    await ask(guest, "backup", tmp_path / "a.zip")
    await ask(tmp_path / "restored", "restore", tmp_path / "a.zip")
    async with running(tmp_path / "restored") as node:
        assert (node.id, (await node.report("shop", 0)).replicas) == (joined["id"], 2)


async def test_a_node_keeps_the_port_that_it_chose_and_stays_closed(ask, tmp_path, usual_address):
    write(home := tmp_path / "home", "quota_mb = 5")
    with socket.socket(type=socket.SOCK_DGRAM) as taken:
        taken.bind(("127.0.0.1", int(usual_address.partition(":")[2])))
        invited = await ask(home, "invite")
    async with running(home) as node:
        assert invited["addresses"] == [node.address] != [usual_address]
        assert not node.status()["open"]


async def test_an_inviter_with_our_private_address_may_be_in_another_home(
    host, usual_address, monkeypatch
):
    monkeypatch.setattr("trustnode.daemon.ports.interface_ips", lambda: ["192.168.1.2"])
    private = usual_address.replace("127.0.0.1", "192.168.1.2")
    invitation = decode(await host.invite())
    assert spare_address(invitation._replace(addresses=[private]))
    assert not spare_address(invitation._replace(addresses=["203.0.113.1:7468", private]))


async def test_both_sides_are_told_what_the_public_dht_learns(cli, host, guest):
    pytest.importorskip("libtorrent")
    invited = await cli("invite", "--anywhere", "--data-dir", host.data_dir)
    joined = await cli("join", invited.out, "--dht-routers", "127.0.0.1:9", "--data-dir", guest)
    assert decode(invited.out).ticket.anywhere and "You have joined" in joined.out
    for said in (invited.err, joined.err):
        assert "public DHT. Its nodes see their IP addresses" in said


async def test_the_flags_about_routers_are_kept_or_refused_but_never_ignored(cli, ask, host, guest):
    flags = "--no-port-mapping", "--dht-routers", "127.0.0.1:9"
    await ask(guest, "join", await host.invite(), *flags)
    assert settings_in(guest) == {"port_mapping": False, "dht_routers": ["127.0.0.1:9"]}
    async with running(guest) as node:
        assert not node.peer.config.port_mapping
        await ask(guest, "invite", *flags)
        result = await cli("invite", "--dht-routers", "127.0.0.1:8", "--data-dir", guest)
        assert result.status == 1 and "runs without these --dht-routers" in result.err


@pytest.mark.parametrize("words", ["invite", "invite --no-port-mapping", "members", "expel abcd"])
async def test_a_mistyped_directory_gets_no_node(cli, guest, words):
    assert "has no node" in (await cli(*words.split(), "--data-dir", guest)).err
    assert not guest.exists()


async def test_expel_names_who_fell_and_says_whether_anybody_has_heard(cli, tmp_path, monkeypatch):
    where = "--data-dir", tmp_path / "founder"
    write(where[1], "quota_mb = 5")
    async with AsyncExitStack() as stack:

        async def guest_of(inviter, name):
            node = Node(tmp_path / name, listen="127.0.0.1:0", invitation=await inviter.invite())
            return await stack.enter_async_context(node)

        async with running(where[1]) as founder:
            ben, cy = await guest_of(founder, "ben"), await guest_of(founder, "cy")
            dee = await guest_of(ben, "dee")
            await until(lambda: dee.id in founder.peer.membership.community.members)
            founder.name(ben.id, "Ben")
            await founder.invite()
        assert (await cli("expel", "ben", *where)).out.splitlines() == [
            f"Expelled {ben.id} (Ben).",
            "1 member fell with it, and can be invited again:",
            f"  {dee.id}",
            "1 other member heard of it, and will tell any others.",
        ]
        assert [one["id"] for one in await cy.members()] == [founder.id, cy.id]
    monkeypatch.setattr("overlay.limits.REQUEST_TIMEOUT", 0.1)
    cancelled = (await cli("invite", "--cancel", *where)).out
    assert "Cancelled 1 invitation" in cancelled and "heard of it yet. Start this node" in cancelled


async def test_a_member_that_joins_again_is_told_that_it_keeps_its_place(cli, ask, host, guest):
    write(guest, 'listen = "127.0.0.1:0"')
    assert (await ask(guest, "join", await host.invite()))["used"]
    again = await cli("join", await host.invite(), "--data-dir", guest)
    assert "a member already" in again.out and await host.cancel_invitations() == 1


async def test_an_embedded_inviter_keeps_its_port_so_that_its_invitation_stays_good(tmp_path):
    settings = {"network_key": "sesame", **LOCAL}
    async with Node(tmp_path / "ann", **settings) as ann:
        text, address = await ann.invite(), ann.address
    async with (
        Node(tmp_path / "ann", **settings) as ann,
        Node(tmp_path / "ben", invitation=text, **LOCAL) as ben,
    ):
        assert (ann.address, ben.status()["peers"]) == (address, 1)
    with socket.socket(type=socket.SOCK_DGRAM) as taken:
        taken.bind(("127.0.0.1", int(address.rpartition(":")[2])))
        async with Node(tmp_path / "ann", **settings) as ann:
            assert ann.address != address
