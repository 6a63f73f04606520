"""The manual's snippets work as they are pasted."""

import os
import re
import signal
import socket
import subprocess
import sys
import tomllib
from contextlib import suppress
from pathlib import Path

import pytest

from protocols.models import ENTRY_POINTS
from tests.manual.pages import FENCED, PAGES, blocks
from trustnode.daemon.settings import load_settings
from trustnode.lab.market.scenario import find_scenario

# System tests type those that need Docker, SSH hosts or a stock client, through `pages.Commands`.
# `make` would run this very suite; test_platforms.py runs the demo.
NEEDS_MORE = re.compile(r"^make |docker |deploy\.testbed|trustnode watch", re.MULTILINE)
PLAYED_ELSEWHERE = "guide.md"  # line by line, by several hosts


def every(language):
    return [
        pytest.param(code, id=f"{page.name}-{number}")
        for page in PAGES
        for number, code in enumerate(blocks(page, language), 1)
    ]


def script(page):
    return "".join(code for code in blocks(page, "sh") if not NEEDS_MORE.search(code))


def free_port():
    with socket.socket(type=socket.SOCK_DGRAM) as udp:
        udp.bind(("127.0.0.1", 0))
        return udp.getsockname()[1]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_block_is_of_a_kind_that_is_run_or_is_plain_text(page):
    kinds = {kind for kind, _ in FENCED.findall(page.read_text("utf-8"))}
    assert kinds <= {"python", "sh", "toml", "text"}


@pytest.mark.slow
@pytest.mark.parametrize("code", every("python"))
def test_a_program_prints_what_its_comments_say(code, tmp_path):
    if "libtorrent" in code:
        pytest.importorskip("libtorrent")
    (tmp_path / "pasted.py").write_text(code, "utf-8")
    command = [sys.executable, "pasted.py"]
    done = subprocess.run(command, capture_output=True, text=True, cwd=tmp_path, timeout=120)
    assert (done.returncode, done.stderr) == (0, "")
    assert done.stdout.splitlines() == re.findall(r"print\(.*  # (.*)", code)


@pytest.mark.parametrize("code", every("toml"))
def test_a_file_of_settings_is_accepted(code, tmp_path):
    path = tmp_path / "pasted.toml"
    path.write_text(code, "utf-8")
    table = tomllib.loads(code)
    if "attackers" in table:
        assert len(find_scenario(str(path)).attackers) == len(table["attackers"])
    elif "project" in table:
        assert ENTRY_POINTS in table["project"]["entry-points"]  # test_plugins.py installs it
    else:
        assert load_settings(path, {}).keys() >= table.keys()


@pytest.mark.slow
@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if script(page) and page.name != PLAYED_ELSEWHERE],
    ids=lambda page: page.name,
)
def test_a_pages_commands_succeed_in_turn_beside_a_running_node(page, tmp_path):
    commands = script(page).replace(":7468", f":{free_port()}").replace(":6881", f":{free_port()}")
    for word, module in (("trustnode share", "libtorrent"), ("--plots", "matplotlib")):
        if word in commands:
            pytest.importorskip(module)
    start = "trustnode run &\nuntil trustnode health --ready; do sleep 0.2; done\n"
    environment = {
        "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
        "HOME": str(tmp_path),
        "LANG": "C.UTF-8",
        "TRUSTNODE_LISTEN": "127.0.0.1:0",
        "TRUSTNODE_API": "127.0.0.1:0",
    }
    log = tmp_path / "log"
    with log.open("w") as file:
        shell = subprocess.Popen(
            ["bash", "-exc", start + commands],
            stdout=file,
            stderr=file,
            cwd=tmp_path,
            env=environment,
            start_new_session=True,
        )
    try:
        assert shell.wait(300) == 0, log.read_text()
    finally:
        with suppress(ProcessLookupError):
            os.killpg(shell.pid, signal.SIGKILL)  # and the nodes that it left running
