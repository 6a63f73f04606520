"""The guide's commands for Docker, on a network with no way out."""

import json
import subprocess
from contextlib import ExitStack

import pytest

from deploy.testbed.programs import execute
from protocols.errors import TrustnodeError
from tests.deploy.checkout import Project, building
from tests.manual.pages import Commands
from tests.waiting import wait_until

pytestmark = pytest.mark.system

# Some releases of Docker pass names on to the machine's resolver, even from an internal network.
CLOSED = """
networks: {default: {internal: true}}
services: {qbittorrent: {dns: 127.0.0.1}, trustnode: {dns: 127.0.0.1}}
"""
NO_DISCOVERY = r"""
[Network]
PortForwardingEnabled=false
[BitTorrent]
Session\\DHTEnabled=false
Session\\LSDEnabled=false
"""
BANS = "cat /config/qBittorrent/config/qBittorrent.conf"


@pytest.fixture
def shell(base_image, tmp_path):
    """Runs a line in the compose file's folder, where `.env` is written."""
    project = Project(tmp_path, base_image)
    project.folder /= "deploy/qbittorrent"
    (project.folder / "compose.override.yml").write_text(CLOSED)
    start = project.folder / "start.py"  # the machine itself is on the containers' bridge
    before, after = start.read_text().split("\n[BitTorrent]\n")
    start.write_text(before + NO_DISCOVERY + after)
    yield project.run
    print(project.run("docker compose logs"))
    project.run("docker compose down --volumes --rmi local")


def test_a_friends_ban_reaches_the_qbittorrent_beside_the_node(shell):
    guide = Commands("docs/guide.md", after="## With Docker", before="## Keep it running")
    shell(guide.line("echo"))
    shell("docker compose build qbittorrent")
    with building("deploy/Dockerfile"):
        shell("docker compose build trustnode")
    with ExitStack() as stack:
        friend = shell(
            "docker compose run --detach -e TRUSTNODE_DATA_DIR=/tmp/friend -e TRUSTNODE_WATCH= "
            "-e TRUSTNODE_NETWORK=friends -e TRUSTNODE_NETWORK_KEY=secret "
            "-e TRUSTNODE_IDENTITY_WORK=0 trustnode"
        ).split()[-1]
        stack.callback(execute, "docker", "rm", "--force", friend)
        stack.callback(subprocess.run, ["docker", "logs", friend])
        ask = "docker", "exec", friend, "trustnode"
        wait_until(lambda: execute(*ask, "health"), every=1, despite=TrustnodeError)
        invitation = json.loads(execute(*ask, "invite", "--json"))["invite"]

        assert "You have joined" in shell(guide.line("docker compose run"), invitation)
        shell(guide.line("docker compose up"))
        link = shell(guide.line("docker compose exec"))  # it waits for the node to start
        assert link.startswith("http://127.0.0.1:7469/#token=")
        assert not guide.unused

        execute(*ask, "report", "203.0.113.7", "bad", "--cause", "drain")
        bans = f"docker compose exec qbittorrent {BANS} || true"
        wait_until(lambda: "203.0.113.7" in shell(bans), every=2)
