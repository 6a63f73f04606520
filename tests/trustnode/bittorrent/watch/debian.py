"""Gives the pinned releases of the real clients, as Debian builds them.

The oldest are the machine's own, from bookworm. The others are unpacked beside them, and run by
their own loader. An archive keeps only the latest build of a package in each suite, so a pin names
the upstream version, and for the backports only its series. `Program` asserts what really runs.
"""

import fcntl
import hashlib
import os
import shutil
import subprocess
import tempfile
from pathlib import Path
from typing import NamedTuple

import pytest

KEYRING = "/usr/share/keyrings/debian-archive-keyring.gpg"
PACKAGES = {"qbittorrent": "qbittorrent-nox", "transmission": "transmission-daemon"}


class Pin(NamedTuple):
    package: str  # a pattern for apt
    shown: str  # a regular expression for the version that the program itself gives


PINS = {
    "bookworm": {
        "qbittorrent": Pin("4.5.2-*", r"4\.5\.2"),
        "transmission": Pin("3.00-*", r"3\.00"),
    },
    "trixie": {
        "qbittorrent": Pin("5.1.0-*", r"5\.1\.0"),
        "transmission": Pin("4.1.0~beta2*", r"4\.1\.0-beta\.2"),
    },
    "trixie-backports": {
        "qbittorrent": Pin("5.3.*", r"5\.3\.\d+"),
        "transmission": Pin("4.1.*", r"4\.1\.[1-9]\d*"),
    },
}
RELEASES = OLDEST, _, NEWEST = list(PINS)


def command_of(kind, release):
    """Returns the words that start the client."""
    program = PACKAGES[kind]
    if release == OLDEST:
        if not shutil.which(program):
            pytest.skip(f"{program} is not installed")
        return [program]
    root = _unpacked(release)
    (loader,) = root.glob("usr/lib/*-linux-gnu/ld-linux*.so*")
    libraries = f"{loader.parent}:{loader.parent}/libproxy"
    plugins = f"QT_PLUGIN_PATH={loader.parent}/qt6/plugins"
    return ["env", plugins, loader, "--library-path", libraries, root / "usr/bin" / program]


def _unpacked(release):
    """Fetches the release's clients once, and keeps them for later runs with the same pins."""
    if not (shutil.which("apt-get") and os.path.exists(KEYRING)):
        pytest.skip("fetching another release's clients needs Debian's apt")
    wanted = [f"{PACKAGES[kind]}={pin.package}" for kind, pin in PINS[release].items()]
    digest = hashlib.sha256(repr(wanted).encode()).hexdigest()[:8]
    home = Path(tempfile.gettempdir(), f"trustnode-test-{release}-{digest}")
    with open(f"{home}.lock", "w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)  # one case fetches them, and the others wait
        if not (home / "root").exists():
            shutil.rmtree(home, ignore_errors=True)
            _fetch(release, wanted, home)
    return home / "root"


def _fetch(release, wanted, home):
    for folder in ("lists/partial", "cache/archives/partial"):
        (home / folder).mkdir(parents=True)
    (home / "status").touch()
    suites = {release, release.removesuffix("-backports")}
    source = f"deb [signed-by={KEYRING} target=Packages] {_mirror()}"
    (home / "sources.list").write_text("".join(f"{source} {suite} main\n" for suite in suites))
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
    done = subprocess.run([*apt, "install", "--download-only", "-t", release, *wanted])
    assert done.returncode == 0, f"apt cannot fetch {wanted} from {release}: has it moved on?"
    for package in home.glob("cache/archives/*.deb"):
        subprocess.run(["dpkg", "-x", package, home / "unpacking"], check=True)
    (home / "unpacking").rename(home / "root")


def _mirror():
    """Returns the mirror that this machine uses."""
    ask = ["apt-get", "indextargets", "--format", "$(REPO_URI)", "Label: Debian"]
    return subprocess.check_output(ask, text=True).split()[0]
