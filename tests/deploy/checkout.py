"""A copy of the checkout, in which a test types the manual's commands."""

import fcntl
import os
import re
import secrets
import shutil
import subprocess
import sys
from contextlib import contextmanager

import pytest

from deploy.testbed import ROOT
from deploy.testbed.programs import execute

FOLDERS = "deploy", "protocols", "overlay", "trustnode"
FILES = "pyproject.toml", "constraints.txt", "README.md", ".dockerignore", "docker-compose.yml"


@contextmanager
def building(recipe):
    """Lets one of pytest's workers build from this file, so that the others find Docker's cache."""
    with (ROOT / recipe).open() as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        yield


def build_wheel(source, directory):
    execute(sys.executable, "-m", "pip", "wheel", "--no-deps", "-w", directory, source)
    return next(directory.glob("*.whl"))


class Checkout:
    def __init__(self, folder):
        self.folder = folder
        self.variables = {k: v for k, v in os.environ.items() if not k.startswith("TRUSTNODE_")}
        for name in FOLDERS:
            shutil.copytree(ROOT / name, folder / name, ignore=shutil.ignore_patterns("*.pyc"))
        for name in FILES:
            shutil.copy(ROOT / name, folder)

    def attempt(self, script, typed=""):
        how = {"cwd": self.folder, "env": self.variables, "input": typed, "text": True}
        return subprocess.run(["sh", "-ec", script], capture_output=True, **how)

    def run(self, script, typed=""):
        done = self.attempt(script, typed)
        assert done.returncode == 0, f"{script}\n{done.stdout}{done.stderr}"
        return done.stdout


class Project(Checkout):
    """A Project has its own name for Compose, so that it touches nobody else's containers."""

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
        """Returns the running containers, by names such as peer-3."""
        ours = f"--filter=label=com.docker.compose.project={self.name}"
        names = execute("docker", "ps", ours, "--format={{.Names}}").split()
        return {name[len(self.name) + 1 :].replace("_", "-"): name for name in names}


def _compose():
    if subprocess.run(["docker", "compose", "version"], capture_output=True).returncode == 0:
        return "docker compose"
    if not shutil.which("docker-compose"):
        pytest.skip("neither `docker compose` nor docker-compose is installed")
    return "docker-compose"
