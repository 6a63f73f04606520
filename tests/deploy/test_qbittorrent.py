"""The guide's commands for Docker, on a network with no way out."""

import json
import os
import secrets
import shutil
import subprocess
from contextlib import ExitStack

import pytest

from deploy.testbed import ROOT
from deploy.testbed.programs import execute
from tests.deploy.test_compose import eventually
from tests.trustnode.watch.guide import Guide

pytestmark = pytest.mark.system

CLOSED = "networks: {default: {internal: true}}"
BANS = "cat /config/qBittorrent/config/qBittorrent.conf"


@pytest.fixture
def shell(base_image, tmp_path):
    """Runs a line in a copy of the compose file's folder, since `.env` is written there."""
    plugin = subprocess.run(["docker", "compose", "version"], capture_output=True).returncode == 0
    if not (plugin or shutil.which("docker-compose")):
        pytest.skip("neither `docker compose` nor docker-compose is installed")
    for name in ("deploy", "protocols", "overlay", "trustnode"):
        shutil.copytree(ROOT / name, tmp_path / name)
    for name in ("pyproject.toml", "constraints.txt", "README.md", ".dockerignore"):
        shutil.copy(ROOT / name, tmp_path)
    folder = tmp_path / "deploy/qbittorrent"
    (folder / "compose.override.yml").write_text(CLOSED)
    project = f"trustnodetest{secrets.token_hex(4)}"
    variables = {k: v for k, v in os.environ.items() if not k.startswith("TRUSTNODE_")}
    variables |= {"BASE_IMAGE": base_image, "COMPOSE_PROJECT_NAME": project}

    def run(line, typed=""):
        line = line if plugin else line.replace("docker compose", "docker-compose")
        line = line.replace(" exec ", " exec -T ")  # there is no terminal
        how = {"cwd": folder, "env": variables, "input": typed, "text": True}
        done = subprocess.run(["sh", "-c", line], capture_output=True, **how)
        assert done.returncode == 0, done.stderr
        return done.stdout

    run.project = project
    yield run
    print(run("docker compose logs"))
    run("docker compose down --volumes --rmi local")


def test_a_friends_ban_reaches_the_qbittorrent_beside_the_node(shell):
    guide = Guide(with_docker=True)
    shell(guide.line("echo"))
    shell("docker compose build && docker compose run --rm trustnode trustnode --version")
    with ExitStack() as stack:
        friend = shell(
            "docker compose run --detach -e TRUSTNODE_DATA_DIR=/tmp/friend -e TRUSTNODE_WATCH= "
            "-e TRUSTNODE_NETWORK=friends -e TRUSTNODE_NETWORK_KEY=secret trustnode"
        ).split()[-1]
        stack.callback(execute, "docker", "rm", "--force", friend)
        ask = "docker", "exec", friend, "trustnode"
        eventually(lambda: execute(*ask, "health"))
        invitation = json.loads(execute(*ask, "invite", "--json"))["invite"]

        assert "trustnode vouch" in shell(guide.line("docker compose run"), invitation)
        shell(guide.line("docker compose up"))
        link = eventually(lambda: shell(guide.line("docker compose exec")))
        assert link.startswith("http://127.0.0.1:7469/#token=")
        assert not guide.unused

        execute(*ask, "report", "203.0.113.7", "bad", "--cause", "drain")

        def is_banned():
            assert "203.0.113.7" in shell(f"docker compose exec qbittorrent {BANS}")

        eventually(is_banned)
