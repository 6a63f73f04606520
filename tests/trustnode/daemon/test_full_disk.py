"""A node on a disk that is really full."""

import json
import os
import shutil
import subprocess
from contextlib import suppress
from urllib.error import HTTPError
from urllib.request import ProxyHandler, build_opener

import pytest

from overlay.store.backup import back_up
from tests.waiting import wait_until

pytestmark = pytest.mark.system


@pytest.fixture
def disk(tmp_path):
    folder = tmp_path / "disk"
    folder.mkdir()
    mount = ["mount", "-t", "tmpfs", "-o", "size=4m", "small", folder]
    if not shutil.which("mount") or subprocess.run(mount).returncode:
        pytest.skip("mounting a small disk needs root")
    yield folder
    subprocess.run(["umount", "--lazy", folder], check=True)


def fill(disk):
    with (disk / "download").open("ab", buffering=0) as file, suppress(OSError):
        for _ in range(2048):
            file.write(bytes(4096))
    assert os.statvfs(disk).f_bavail == 0


def readiness(daemon):
    address = (daemon.directory / "api-address").read_text().strip()
    try:
        return build_opener(ProxyHandler({})).open(f"http://{address}/readyz").status
    except HTTPError as error:
        assert "disk is full" in json.load(error)["error"]
        return error.code


def blocked(daemon):
    return [ruling["subject"] for ruling in daemon.node.call("GET", "blocklist", format="json")]


def test_it_says_so_hears_its_friends_and_restarts(disk, start, tmp_path):
    friend = start("friend")
    seed = "--bootstrap", friend.status()["address"]
    node = start("disk/node", *seed)
    assert node.status()["ready"]
    node.node.pin(friend.status()["id"])
    node.node.report("45.9.0.1", 0)
    for run, stop in enumerate(["terminate", "kill", "terminate", "terminate"], 2):
        fill(disk)
        friend.node.report(f"45.9.0.{run}", 0)
        wait_until(lambda node=node, run=run: len(blocked(node)) == run)
        assert "is full" in node.status()["problem"]
        assert (node.status()["ready"], readiness(node)) == (False, 503)
        getattr(node.process, stop)()
        node.process.wait()
        fill(disk)
        assert back_up(node.directory, tmp_path / f"{run}.zip")["ratings"] == 1
        node = start("disk/node", *seed)
        node.status()
    (disk / "download").unlink()
    assert (node.status()["problem"], readiness(node)) == (None, 200)
    assert node.node.report("shop", 1).replicas == 2
