"""A node with no settings is closed, and a directory remembers its network."""

import pytest

from tests.trustnode.api.served import served
from trustnode import InvalidInput, NetworkError, Node, StoreError
from trustnode.daemon.served import served_node
from trustnode.daemon.settings import load_settings

QUICK = {"identity_work": 0}
LOCAL = {"listen": "127.0.0.1:0", **QUICK}


def on_loopback(node):
    return f"127.0.0.1:{node.address.rpartition(':')[2]}"


@pytest.fixture(autouse=True)
def short_waits(monkeypatch):
    """A closed node does not answer a stranger, who would wait three seconds for it."""
    monkeypatch.setattr("overlay.limits.REQUEST_TIMEOUT", 1.0)


@pytest.fixture
def home(tmp_path):
    return tmp_path / "node"


async def key_of(directory, **settings):
    """The key with which a node starts there; None if its network is open."""
    async with Node(directory, **settings) as node:
        key = node.peer.config.network_key
        assert node.status()["open"] == (key is None)
        return key


async def meet_a_peer(directory, **settings):
    async with (
        Node(directory, **LOCAL, **settings) as node,
        Node(directory.with_name("peer"), bootstrap=[node.address], **LOCAL, **settings) as other,
    ):
        assert (await other.report("shop", 0)).replicas == 2


async def test_a_stranger_can_neither_read_nor_write(home, tmp_path):
    async with Node(home, **QUICK) as node:
        await node.report("mine", 0)
        async with Node(tmp_path / "stranger", bootstrap=[on_loopback(node)], **LOCAL) as stranger:
            assert (await stranger.report("theirs", 0)).replicas == 0
            assert (await stranger.trust("mine")).raters == 0
        status = node.status()
        assert (status["open"], status["peers"], status["statements"]) == (False, 0, 0)
        assert status["ready"]


async def test_each_node_makes_a_key_of_its_own(home, tmp_path):
    key = await key_of(home, **QUICK)
    assert len(key) == 32 and key != await key_of(tmp_path / "other", **QUICK)


@pytest.mark.parametrize("first", [{}, {"network_key": "sesame"}, {"client": True}])
async def test_a_directory_that_was_closed_never_starts_open(home, tmp_path, first):
    key = await key_of(home, **QUICK, **first)
    assert key and await key_of(home) == await key_of(home, **LOCAL) == key
    async with (
        Node(tmp_path / "open", **LOCAL) as other,
        Node(home, bootstrap=[other.address], **LOCAL) as node,
    ):
        assert "open_network" in node.status()["problem"]
    for path in home.glob("store.db*"):
        path.unlink()
    assert await key_of(home, **LOCAL) == key


async def test_nor_does_it_when_its_key_is_lost(home):
    await key_of(home, network_key="sesame", **LOCAL)
    (home / "network.json").write_text("{")
    with pytest.raises(StoreError, match=r"network\.json is damaged"):
        await key_of(home, **LOCAL)
    (home / "network.json").unlink()
    for settings in (LOCAL, {}):
        with pytest.raises(InvalidInput, match=r"closed network 'main'.*network_key"):
            await key_of(home, **settings)
    assert await key_of(home, network_key="sesame") == await key_of(home) == "sesame"


async def test_a_mistyped_key_does_not_destroy_the_right_one(home):
    key = await key_of(home, **QUICK)
    for typo in ("oops", "oops again"):
        assert await key_of(home, network_key=typo) == typo
    assert key in (home / "network.json").read_text()


async def test_a_start_that_is_refused_changes_no_memory(home):
    await meet_a_peer(home, network="club", network_key="sesame")
    before = (home / "network.json").read_text()
    for wrong in ({"network": "clob"}, {"identity_work": 30}, {"open_network": True}):
        with pytest.raises(InvalidInput):
            await key_of(home, **wrong)
    async with Node(home) as node:
        with pytest.raises(StoreError, match="in use"):
            await key_of(home, network_key="another")
        assert node.status()["network"] == "club"
    assert (home / "network.json").read_text() == before


async def test_a_network_that_was_opened_on_purpose_stays_as_it_was_opened(home):
    await meet_a_peer(home)
    async with Node(home) as node:
        assert node.status()["open"] and node.address.startswith("127.0.0.1:")


async def test_but_one_that_never_had_a_peer_is_closed_with_no_settings(home):
    assert await key_of(home, **LOCAL) is None
    assert await key_of(home)


async def test_a_key_of_its_own_making_can_be_given_up(home):
    await key_of(home, **QUICK)
    with pytest.raises(InvalidInput, match="both set"):
        await key_of(home, open_network=True, network_key="sesame")
    assert await key_of(home, open_network=True) is None
    assert await key_of(home, **LOCAL) is None


async def test_status_says_that_a_network_is_open(cli, home):
    async with Node(home, **LOCAL) as node, served(node):
        assert "yes: it has no key, so anyone" in (await cli("status", "--data-dir", home)).out


async def test_a_node_that_has_had_no_peer_can_join_an_open_network(cli, home, tmp_path):
    await key_of(home, **QUICK)
    async with Node(tmp_path / "open", **LOCAL) as other:
        text = await other.invite()
        assert (await cli("join", text, "--data-dir", home)).status == 0
        async with Node(home) as node:
            assert (node.status()["peers"], node.status()["open"]) == (1, True)


async def test_a_node_reads_its_network_from_the_settings_file(home, tmp_path):
    club = {"network": "club", "network_key": "sesame"}
    async with Node(tmp_path / "host", **club, **LOCAL) as host:
        home.mkdir()
        (home / "trustnode.toml").write_text(
            f'network = "club"\nnetwork-key = "sesame"\nidentity_work = 0\n'
            f'bootstrap = "{host.address}"\nmodel = "beta"\n'
        )
        async with Node(home) as node:
            assert (node.status()["peers"], node.status()["model"]) == (1, "vantage")


async def test_no_invitation_lays_open_what_a_closed_network_said(cli, home, tmp_path):
    await meet_a_peer(home, network_key="sesame")
    async with Node(tmp_path / "open", **LOCAL) as other:
        text = await other.invite()
    result = await cli("join", text, "--new-key", "--data-dir", home)
    assert result.status == 1 and "closed network 'main'" in result.err
    assert await key_of(home) == "sesame"


async def test_a_start_that_cannot_listen_does_not_close_a_directory(home, tmp_path):
    await key_of(home, **LOCAL)
    async with Node(tmp_path / "other", **LOCAL) as other:
        with pytest.raises(NetworkError):
            await served_node({"data_dir": home}, other.address).__aenter__()
    assert await key_of(home, **LOCAL) is None


async def test_text_in_the_settings_does_not_open_a_network(home):
    await key_of(home, **QUICK)
    (home / "trustnode.toml").write_text('open_network = "false"')
    with pytest.raises(InvalidInput, match=r"open_network in .* must be true or false"):
        await key_of(home)


async def test_a_named_settings_file_takes_the_place_of_the_directorys(home, tmp_path):
    home.mkdir()
    (home / "trustnode.toml").write_text('network_key = "sesame"')
    (tmp_path / "other.toml").write_text('listen = "127.0.0.1:0"\napi = "127.0.0.1:0"')
    settings = load_settings(tmp_path / "other.toml", {"data_dir": home, **QUICK})
    async with served_node(settings) as (node, _):
        assert node.status()["open"]
