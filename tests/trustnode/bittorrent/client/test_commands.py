"""The commands and the examples, as processes."""

import json
import subprocess
import sys
import time
from pathlib import Path

import pytest

from trustnode import InvalidInput, SyncNode
from trustnode.cli import torrents

EXAMPLES = Path(__file__).parents[4] / "examples"


def trustnode(*arguments, status=0):
    command = [sys.executable, "-m", "trustnode", *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=600)
    assert done.returncode == status, done.stderr
    assert "Traceback" not in done.stderr
    return done.stderr if status else done.stdout


@pytest.fixture
def sharing(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    settings = {"NETWORK": "test.local", "IDENTITY_WORK": "0", "DATA_DIR": "seeder"}
    for name, value in (settings | {"LISTEN": "127.0.0.1:0", "API": "127.0.0.1:0"}).items():
        monkeypatch.setenv(f"TRUSTNODE_{name}", value)
    Path("é.bin").write_bytes(bytes(range(256)) * 4000)
    command = [sys.executable, "-m", "trustnode", "share", "é.bin", "--bt-listen", "127.0.0.2:0"]
    with subprocess.Popen([*command, "--json"], stdout=subprocess.PIPE, text=True) as process:
        try:
            yield json.loads("".join(iter(lambda: process.stdout.readline() or "}\n", "}\n")) + "}")
        finally:
            process.terminate()
    assert process.returncode == 0


def test_share_fetch_and_the_rating_that_follows(sharing):
    where = "--peer", sharing["peer"], "--bt-listen", "127.0.0.3:0"
    node = "--data-dir", "fetcher", "--bootstrap", sharing["node"]
    result = json.loads(
        trustnode("fetch", sharing["magnet"], *where, *node, "--out", "o", "--json")
    )
    assert Path("o/é.bin").read_bytes() == Path("é.bin").read_bytes()
    assert [(p["address"], p["refused"]) for p in result["peers"]] == [("127.0.0.2", None)]
    trust = json.loads(trustnode("trust", "ip:127.0.0.2", "--json"))
    assert (trust["raters"], trust["blocked"]) == (0, False)  # nobody needs to know whom it met
    with SyncNode(
        "fetcher", network="test.local", listen="127.0.0.1:0", identity_work=0
    ) as fetcher:
        assert [(r["subject"], r["private"]) for r in fetcher.ratings()] == [("ip:127.0.0.2", True)]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["share", "~nosuchuser/x"], "no user 'nosuchuser'"),
        (["share", "file", "--torrent", "~nosuchuser/x"], "no user 'nosuchuser'"),
        (["share", "loop"], "does not exist"),
        (["share", "file", "--torrent", "."], "is not this torrent"),
        (["share", "file", "--bt-listen", "127.0.0.2:" + "9" * 5000], "highest is 65535"),
        (["fetch", "~nosuchuser/x"], "no user 'nosuchuser'"),
        (["fetch", "file", "--out", "~nosuchuser/x"], "no user 'nosuchuser'"),
        (["fetch", "/dev/zero"], "not a torrent"),
        (["fetch", "magnet:?dn=\udcff"], "not a torrent"),
    ],
)
def test_bad_input_is_named(arguments, cause, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(torrents, "_show_log", lambda: None)
    Path("file").write_text("data")
    Path("loop").symlink_to("loop")
    with pytest.raises(InvalidInput, match=cause):
        torrents.commands([*arguments, "--data-dir", "node"], standalone_mode=False)


@pytest.mark.slow
def test_the_lists_from_the_command_line(sharing):
    (entry,) = json.loads(trustnode("deny", "127.0.0.2/31", "--expires", "2h", "--json"))
    assert entry["expires"] == pytest.approx(time.time() + 7200, abs=600)
    assert "\x1b" not in trustnode("allow", "127.0.0.3", "--note", "\x1b[2J")
    trustnode("report", "ip:203.0.113.7", "bad")
    assert "Blocked: you rated it bad" in trustnode("trust", "ip:203.0.113.7")
    trustnode("blocklist", "-o", "list.txt")
    assert Path("list.txt").read_text() == "127.0.0.2\n203.0.113.7\n"
    fetch = "fetch", sharing["torrent"], "--peer", sharing["peer"], "--bt-listen", "127.0.0.4:0"
    assert "every peer is refused" in trustnode(*fetch, "--out", "o", status=1)
    assert "not an entry" in trustnode("allow", "--remove", "127.0.0.2/31", status=1)
    assert "--expires takes" in trustnode("deny", "x", "--expires", "soon", status=1)
    assert "off the deny list" in trustnode("deny", "--remove", "127.0.0.2/31")
    assert "all 1.0 MB verified" in trustnode(*fetch, "--out", "o")


@pytest.mark.slow
@pytest.mark.parametrize("example", ["libtorrent_host.py", "libtorrent_threads.py"])
def test_the_libtorrent_examples(sharing, example):
    arguments = sharing["torrent"], "o", *sharing["peer"].split(":")
    command = [sys.executable, EXAMPLES / example, *arguments]
    output = subprocess.check_output(command, text=True, timeout=90)
    assert f"127.0.0.2 Record(good_bytes={63 * 16_384}," in output  # every block of the file
    assert Path("o/é.bin").read_bytes() == Path("é.bin").read_bytes()


def test_the_own_protocol_example():
    command = [sys.executable, EXAMPLES / "own_protocol.py"]
    lines = subprocess.check_output(command, text=True, timeout=90).splitlines()
    assert lines[1] in ("Bob tried ['peer-north']", "Bob tried ['peer-south']")
    assert lines[-1].endswith("peer-junk")
