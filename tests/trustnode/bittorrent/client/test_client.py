import libtorrent as lt
import pytest

from tests.waiting import until
from trustnode import InvalidInput, NetworkError
from trustnode.bittorrent.client.sessions import open_session
from trustnode.bittorrent.client.torrents import files_under, load_torrent, make_torrent


async def test_a_magnet_link_with_its_own_peer(swarm, fetch, tmp_path):
    content = swarm.content(200_000, "hybrid")
    host, port = await swarm.seeder(content)
    magnet = lt.make_magnet_uri(load_torrent(content.torrent).ti) + f"&x.pe={host}:{port}"
    fetched = await fetch(f" {magnet}\r\n", tmp_path, [])
    assert (fetched.problem, fetched.size) == (None, 200_000)
    assert content.is_intact_in(tmp_path)
    assert [path.name for path in tmp_path.iterdir()] == [content.name]


async def test_it_writes_over_a_users_file_only_when_told_to(swarm, fetch, tmp_path):
    content = swarm.content(200_000)
    seeder, mine = await swarm.seeder(content), tmp_path / content.name / "three"
    mine.parent.mkdir()
    mine.write_text("mine" * 100)
    with pytest.raises(InvalidInput, match="--overwrite"):
        await fetch(content.torrent, tmp_path, [seeder])
    assert mine.read_text() == "mine" * 100
    await fetch(content.torrent, tmp_path, [seeder], overwrite=True)
    assert content.is_intact_in(tmp_path)


async def test_it_says_when_every_peer_is_refused_and_resumes_later(swarm, fetch, tmp_path):
    content = swarm.content(400_000)
    fetched = await fetch(content.torrent, tmp_path, [await swarm.seeder(content, corrupt=1)])
    assert "every peer is refused" in fetched.problem
    assert fetched.corrupt_bytes > 0 == fetched.verified_bytes
    assert (await fetch(content.torrent, tmp_path, [await swarm.seeder(content)])).problem is None
    assert content.is_intact_in(tmp_path)


async def test_it_gives_up_on_a_peer_without_the_torrent(swarm, fetch, tmp_path):
    fetched = await fetch(swarm.content(1000).torrent, tmp_path, [await swarm.seeder()], 0.3)
    assert fetched.problem.startswith("no progress for 0.3 seconds")


async def test_a_peer_that_libtorrent_banned_without_proof_is_readmitted(swarm, session, guard):
    """Hiding the blocks' arrivals leaves libtorrent's ban of this peer without proof."""
    content = swarm.content(400_000)
    peer, torrent = await swarm.seeder(content, corrupt=1), load_torrent(content.torrent)
    torrent.save_path = str(swarm.folder())
    session.add_torrent(torrent).connect_peer(peer)
    seen = []

    def is_asked_again():
        alerts = session.pop_alerts()
        seen.extend(alert.what() for alert in alerts)
        guard.observe(alert for alert in alerts if alert.what() != "block_finished")
        return "peer_ban" in seen and "block_downloading" in seen[seen.index("peer_ban") :]

    await until(is_asked_again)
    assert guard.peers[peer[0]].corrupt_pieces == 0


async def test_a_port_in_use_is_named(swarm):
    host, port = await swarm.seeder()
    with pytest.raises(NetworkError, match="in use"):
        async with open_session(f"{host}:{port}"):
            pass


@pytest.mark.parametrize(
    "source", [b"", b"<html>", b"d4:infod4:name1:aee", "magnet:?dn=x", "missing", "https://x/y"]
)
def test_what_is_no_torrent_is_named(source):
    with pytest.raises(InvalidInput, match=r"not a torrent|cannot read|is a URL"):
        load_torrent(source)


def test_links_are_not_shared_and_an_empty_directory_is_refused(tmp_path):
    (tmp_path / "secret").write_text("secret")
    (shared := tmp_path / "shared").mkdir()
    (shared / "link").symlink_to(tmp_path / "secret")
    (shared / "up").symlink_to(tmp_path)
    with pytest.raises(InvalidInput, match="no data"):
        make_torrent(shared, files_under(shared))
