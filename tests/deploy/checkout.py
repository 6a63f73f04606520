"""A copy of the checkout, in which a test types the manual's commands."""

import os
import re
import secrets
import shutil
import subprocess

import pytest

from deploy.testbed import ROOT
from deploy.testbed.programs import execute

FOLDERS = "deploy", "protocols", "overlay", "trustnode"
FILES = "pyproject.toml", "constraints.txt", "README.md", ".dockerignore", "docker-compose.yml"


class Checkout:
    def __init__(self, folder):
        self.folder = folder
        self.variables = {k: v for k, v in os.environ.items() if not k.startswith("TRUSTNODE_")}
        for name in FOLDERS:
            shutil.copytree(ROOT / name, folder / name)
        for name in FILES:
            shutil.copy(ROOT / name, folder)

    def run(self, script, typed=""):
        how = {"cwd": self.folder, "env": self.variables, "input": typed, "text": True}
        done = subprocess.run(["sh", "-ec", script], capture_output=True, **how)
        assert done.returncode == 0, f"{script}\n{done.stdout}{done.stderr}"
        return done.stdout


class Project(Checkout):
    """With a name of its own for Compose, so that it touches nobody else's containers."""

    def __init__(self, folder, base_image):
        super().__init__(folder)
        self._compose = _compose()
        self.name = f"trustnodetest{secrets.token_hex(4)}"
        self.variables["COMPOSE_PROJECT_NAME"] = self.name
        self.variables["COMPOSE_HTTP_TIMEOUT"] = "300"
        self.variables["BASE_IMAGE"] = base_image

    def run(self, script, typed=""):
        script = re.sub("compose exec (?!-T)", "compose exec -T ", script)  # there is no terminal
        return super().run(script.replace("docker compose", self._compose), typed)

    def containers(self):
        """By a name such as peer-3."""
        ours = f"--filter=label=com.docker.compose.project={self.name}"
        names = execute("docker", "ps", ours, "--format={{.Names}}").split()
        return {name[len(self.name) + 1 :].replace("_", "-"): name for name in names}


def _compose():
    if subprocess.run(["docker", "compose", "version"], capture_output=True).returncode == 0:
        return "docker compose"
    if not shutil.which("docker-compose"):
        pytest.skip("neither `docker compose` nor docker-compose is installed")
    return "docker-compose"
