"""`trustnode setup systemd`, as far as it needs no systemd. tests/deploy boots a real one."""

import asyncio
import os
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

from tests.trustnode.bittorrent.watch.conftest import home, homes, quick  # noqa: F401
from tests.trustnode.bittorrent.watch.fakes import PASSWORD, Qbittorrent
from tests.waiting import until
from trustnode.bittorrent.watch.options import PASSWORD_VARIABLE
from trustnode.bittorrent.watch.runner import lift, watch
from trustnode.daemon.service.unit import DEDICATED, Unit

ODD = 'it\'s "100%h" ${HOME} $$ \\ é'


@pytest.fixture
def unit(tmp_path, monkeypatch):
    """Returns the unit's file, on a machine with a stand-in for systemctl."""
    (program := tmp_path / "bin/systemctl").parent.mkdir()
    program.write_text(f'#!/bin/sh\necho "$@" >> "{tmp_path}/calls"\n')
    program.chmod(0o755)
    monkeypatch.setenv("PATH", str(program.parent))
    monkeypatch.setenv("XDG_CONFIG_HOME", str(tmp_path))
    monkeypatch.delenv("SUDO_USER", raising=False)
    module = "trustnode.daemon.service.systemctl"
    monkeypatch.setattr(f"{module}._SYSTEM_UNITS", tmp_path / "systemd/system")
    monkeypatch.setattr(f"{module}.Systemd.is_running", False)
    monkeypatch.setattr(f"{module}.Systemd.linger", lambda _: True)
    return tmp_path / "systemd" / ("user" if os.geteuid() else "system") / "trustnode.service"


async def watch_once(home, client, **how):  # noqa: F811
    """Does as `trustnode watch` does, until the client has been polled."""
    rounds = client.rounds
    task = asyncio.create_task(watch(home.directory, home.options(client, **how), patient=False))
    await until(lambda: client.rounds > rounds)
    task.cancel()
    await asyncio.wait([task])


def settings_of(directory):
    return tomllib.loads((directory / "trustnode.toml").read_text())


def test_the_unit_in_deploy_is_the_one_that_the_code_writes():
    assert (Path(__file__).parents[3] / "deploy/trustnode.service").read_text() == DEDICATED.text()


@pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="there is no systemd")
@pytest.mark.parametrize("user", ["root", None])
@pytest.mark.parametrize("name", [ODD, "100% of $HOME"])
def test_systemd_accepts_odd_paths(tmp_path, user, name):
    (python := tmp_path / name).symlink_to(sys.executable)
    (file := tmp_path / "trustnode.service").write_text(Unit([str(python)], python, user).text())
    done = subprocess.run(["systemd-analyze", "verify", file], capture_output=True, text=True)
    assert done.returncode == 0 and "trustnode.service" not in done.stderr, done.stderr


async def test_the_service_takes_over_what_was_watched(home, unit, cli, tmp_path, monkeypatch):  # noqa: F811
    by_file, by_variable, lifted, dry = [await home.client(Qbittorrent()) for _ in range(4)]
    for number, client in enumerate((by_file, by_variable, lifted, dry)):
        client.peer_port += number
    monkeypatch.chdir(tmp_path)
    Path("password").write_text(PASSWORD)
    await watch_once(home, by_file, password_file=Path("password"), private=True)
    await watch_once(home, by_variable)
    await watch_once(home, dry, dry_run=True)
    await watch_once(home, lifted)
    await lift(home.directory, home.options(lifted))
    setup = "setup", "systemd", "--data-dir", home.directory

    monkeypatch.delenv(PASSWORD_VARIABLE)
    assert "which a service does not get" in (await cli(*setup)).err
    monkeypatch.setenv(PASSWORD_VARIABLE, PASSWORD)
    Path("password").rename("moved")
    assert f"cannot read {tmp_path}/password" in (await cli(*setup)).err
    assert not (unit.exists() or list(home.directory.glob("logins/*")))
    Path("moved").rename("password")

    for _ in range(2):
        assert (await cli(*setup)).status == 0
    saved = {one["url"]: one for one in settings_of(home.directory)["clients"]}
    assert saved.keys() == {by_file.url, by_variable.url}
    assert saved[by_file.url]["password_file"] == str(tmp_path / "password")
    assert (saved[by_file.url]["user"], saved[by_file.url]["private"]) == ("admin", True)
    assert (home.directory / saved[by_variable.url]["password_file"]).read_text() == f"{PASSWORD}\n"
    assert f"enable {unit}" in (tmp_path / "calls").read_text()


async def test_flags_and_variables_go_into_the_settings_not_the_unit(
    unit, cli, tmp_path, monkeypatch
):
    (tmp_path / "trustnode.toml").write_text(
        '# mine\n[[clients]]\nkind = "qbittorrent"\nurl = "a:1"'
    )
    monkeypatch.setenv("TRUSTNODE_NETWORK_KEY", "a long secret")
    monkeypatch.setenv(PASSWORD_VARIABLE, "secret too")
    told = await cli("setup", "systemd", "--data-dir", tmp_path, "--watch", "qbittorrent b:1")
    saved = settings_of(tmp_path)
    assert (saved["network_key"], saved["watch"]) == ("a long secret", "qbittorrent b:1")
    assert saved["clients"] == [{"kind": "qbittorrent", "url": "a:1"}]
    assert (tmp_path / saved["watch_password_file"]).read_text() == "secret too\n"
    assert "secret" not in unit.read_text() + told.out


async def test_an_edited_unit_is_replaced_only_by_force_and_then_kept(unit, cli):
    assert (await cli("setup", "systemd")).status == 0
    ours = (await cli("setup", "systemd", "--print")).out
    assert unit.read_text() == ours
    unit.write_text(edited := ours.replace("RestartSec=5", "RestartSec=60"))
    assert "changed by hand" in (await cli("setup", "systemd")).err
    assert unit.read_text() == edited
    assert (await cli("setup", "systemd", "--force")).status == 0
    assert (unit.read_text(), Path(f"{unit}.old").read_text()) == (ours, edited)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--data-dir", "a\nExecStartPre=b"], "a unit cannot name"),
        (["--config", "absent.toml"], "cannot read the settings"),
        (["--watch", "qbittorrent"], "must name a client and its URL"),
        (["--api", "nowhere"], "the API address"),
    ],
)
async def test_a_mistake_leaves_no_unit(unit, cli, flags, cause):
    assert cause in (await cli("setup", "systemd", *flags)).err
    assert not unit.exists()


async def test_without_systemd_nothing_changes(unit, cli, tmp_path):
    shutil.rmtree(tmp_path / "bin")
    assert "has no systemd" in (await cli("setup", "systemd")).err
    assert not list(tmp_path.iterdir())


async def test_the_service_gets_the_flags_about_routers(unit, cli, tmp_path):
    flags = "--no-port-mapping", "--dht-routers", "127.0.0.1:9"
    result = await cli("setup", "systemd", "--data-dir", tmp_path / "node", *flags)
    assert result.status == 0, result.err
    assert settings_of(tmp_path / "node") == {"port_mapping": False, "dht_routers": ["127.0.0.1:9"]}
