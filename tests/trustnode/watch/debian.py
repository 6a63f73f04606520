"""The clients of other Debian releases, unpacked beside this one's and run by their own loader."""

import fcntl
import os
import shutil
import subprocess
import tempfile
from pathlib import Path

import pytest

PROGRAMS = {"qbittorrent": "qbittorrent-nox", "transmission": "transmission-daemon"}
KEYRING = "/usr/share/keyrings/debian-archive-keyring.gpg"


def command_of(kind, release):
    """The words that start the client. The release "installed" is this machine's."""
    program = PROGRAMS[kind]
    if release == "installed":
        if not shutil.which(program):
            pytest.skip(f"{program} is not installed")
        return [program]
    root = _unpacked(release)
    (loader,) = root.glob("usr/lib/*-linux-gnu/ld-linux*.so*")
    libraries = f"{loader.parent}:{loader.parent}/libproxy"
    plugins = f"QT_PLUGIN_PATH={loader.parent}/qt6/plugins"
    return ["env", plugins, loader, "--library-path", libraries, root / "usr/bin" / program]


def _unpacked(release):
    """Kept for later runs."""
    if not (shutil.which("apt-get") and os.path.exists(KEYRING)):
        pytest.skip("fetching another release's clients needs Debian's apt")
    home = Path(tempfile.gettempdir(), f"trustnode-test-{release}")
    with open(__file__) as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)  # one of pytest's workers fetches them, the others wait
        if not (home / "root").exists():
            shutil.rmtree(home, ignore_errors=True)
            _fetch(release, home)
    return home / "root"


def _fetch(release, home):
    for folder in ("lists/partial", "cache/archives/partial"):
        (home / folder).mkdir(parents=True)
    (home / "status").touch()
    (home / "sources.list").write_text(f"deb [signed-by={KEYRING}] {_mirror()} {release} main\n")
    options = {
        "Dir::Etc::SourceList": home / "sources.list",
        "Dir::Etc::SourceParts": "-",
        "Dir::State::Lists": home / "lists",
        "Dir::State::Status": home / "status",
        "Dir::Cache": home / "cache",
        "APT::Install-Recommends": "false",
        "APT::Sandbox::User": "root",
    }
    apt = ["apt-get", "-qq", *(f"-o{name}={value}" for name, value in options.items())]
    subprocess.run([*apt, "update"], check=True)
    subprocess.run([*apt, "install", "--download-only", *PROGRAMS.values()], check=True)
    for package in home.glob("cache/archives/*.deb"):
        subprocess.run(["dpkg", "-x", package, home / "unpacking"], check=True)
    (home / "unpacking").rename(home / "root")


def _mirror():
    """The one that this machine uses."""
    ask = ["apt-get", "indextargets", "--format", "$(REPO_URI)", "Label: Debian"]
    return subprocess.check_output(ask, text=True).split()[0]
