import asyncio
import json
import os
import subprocess
import sys
from asyncio.subprocess import PIPE
from contextlib import asynccontextmanager
from functools import cache, partial
from pathlib import Path

import pytest

RELEASES = ["9903708", "3bc71cc", "063acd9", "4b09e4c"]  # the commit of each, oldest first
LOCAL = {"listen": "127.0.0.1:0", "identity_work": 0}
HERE = Path(__file__).parent


@pytest.fixture(scope="session")
def install(tmp_path_factory):
    """`install(commit)` returns a folder with that commit's packages, from this repository."""
    root = HERE.parents[1]
    if not (root / ".git").exists():
        pytest.skip("this is no git checkout, so the releases are not here")

    @cache
    def unpack(commit):
        folder = tmp_path_factory.mktemp(commit)
        packages = "protocols", "overlay", "trustnode"
        archive = subprocess.check_output(["git", "-C", root, "archive", commit, *packages])
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        return folder

    return unpack


@pytest.fixture(scope="session", params=RELEASES)
def installed(request, install):
    return install(request.param)


class ReleasedNode:
    def __init__(self, process, peer_id, address):
        self._process, self.id, self.address = process, peer_id, address

    async def call(self, name, *arguments, **keywords):
        self._process.stdin.write(f"{json.dumps([name, arguments, keywords])}\n".encode())
        return json.loads(await self._process.stdout.readline())


def environment_of(release):
    return os.environ | {"PYTHONPATH": str(release), "PYTHONDONTWRITEBYTECODE": ""}


@asynccontextmanager
async def run_release(release, folder, name, **settings):
    process = await asyncio.create_subprocess_exec(
        *(sys.executable, HERE / "driver.py", folder / name, json.dumps(LOCAL | settings)),
        stdin=PIPE,
        stdout=PIPE,
        env=environment_of(release),
        limit=2**22,
    )
    try:
        source, peer_id, address = json.loads(await process.stdout.readline())
        assert Path(source).is_relative_to(release)
        yield ReleasedNode(process, peer_id, address)
    finally:
        process.stdin.close()
        await process.wait()


@pytest.fixture
def released(installed, tmp_path):
    """`async with released(name, **settings)` runs a released node in a process of its own."""
    return partial(run_release, installed, tmp_path)


def command(*words, release=None):
    """Runs today's command line, or that of a release."""
    line = [sys.executable, "-P", "-m", "trustnode", *map(str, words)]
    environment = environment_of(release) if release else None
    return subprocess.run(line, env=environment, capture_output=True, text=True, check=True)
