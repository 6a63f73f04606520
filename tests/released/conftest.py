import asyncio
import json
import os
import subprocess
import sys
from asyncio.subprocess import PIPE
from contextlib import asynccontextmanager
from pathlib import Path

import pytest

RELEASES = ["9903708"]  # the commit of each release, oldest first
LOCAL = {"listen": "127.0.0.1:0", "identity_work": 0}
HERE = Path(__file__).parent


@pytest.fixture(scope="session", params=RELEASES)
def installed(request, tmp_path_factory):
    """The folder into which a release was installed from this repository's history."""
    root = HERE.parents[1]
    if not (root / ".git").exists():
        pytest.skip("this is no git checkout, so the releases are not here")
    source, target = tmp_path_factory.mktemp("source"), tmp_path_factory.mktemp("release")
    archive = subprocess.check_output(["git", "-C", root, "archive", request.param])
    subprocess.run(["tar", "-x", "-C", source], input=archive, check=True)
    pip = [sys.executable, "-m", "pip", "install", "-q", "--no-deps", "--target", target, source]
    subprocess.run(pip, check=True)
    return target


class ReleasedNode:
    def __init__(self, process, peer_id, address):
        self._process, self.id, self.address = process, peer_id, address

    async def call(self, name, *arguments, **keywords):
        self._process.stdin.write(f"{json.dumps([name, arguments, keywords])}\n".encode())
        return json.loads(await self._process.stdout.readline())


@pytest.fixture
def released(installed, tmp_path):
    """`async with released(name, **settings)` runs a released node in a process of its own."""

    @asynccontextmanager
    async def run(name, **settings):
        process = await asyncio.create_subprocess_exec(
            *(sys.executable, HERE / "driver.py", tmp_path / name, json.dumps(LOCAL | settings)),
            stdin=PIPE,
            stdout=PIPE,
            env=os.environ | {"PYTHONPATH": str(installed)},
            limit=2**22,
        )
        try:
            source, peer_id, address = json.loads(await process.stdout.readline())
            assert Path(source).is_relative_to(installed)
            yield ReleasedNode(process, peer_id, address)
        finally:
            process.stdin.close()
            await process.wait()

    return run
