"""Puts a release on a host. Each has a directory of its own, and a link names the current one."""

import hashlib
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from zipfile import is_zipfile

import tomlkit
from pyinfra.operations import files, server, systemd

from deploy.testbed import ROOT
from deploy.testbed.inventory import Inventory, Machine
from deploy.testbed.programs import execute
from protocols.errors import InvalidInput

HOME = "/opt/trustnode"
CURRENT = f"{HOME}/current"
PYTHON = f"{CURRENT}/bin/python"
COMMAND = "/usr/local/bin/trustnode"
DATA = "/var/lib/trustnode"
SETTINGS = "/etc/trustnode/trustnode.toml"
UNIT = "/etc/systemd/system/trustnode.service"

_CONSTRAINTS = ROOT / "constraints.txt"
_PREREQUISITES = """
if ! { python3 -m pip --version && nft --version && tc -V; } >/dev/null 2>&1; then
    apt-get update && DEBIAN_FRONTEND=noninteractive apt-get install --yes \\
        --no-install-recommends iproute2 nftables python3-pip
fi &&
python3 -c 'import sys; sys.exit("Python is older than 3.11" if sys.version_info < (3, 11) else 0)'
"""
# Starting the program proves that it loads, and compiles just the modules that it uses.
_BUILD = """
test -e ready || {
    umask 022 && python3 -m venv --without-pip . &&
    python3 -m pip --python bin/python install --quiet --no-compile -c constraints.txt ./*.whl &&
    bin/python -c 'from trustnode import Node, cli; import trustnode.api.server; cli.build()' &&
    touch ready
}
"""


class Release:
    """A Release has two steps for `Fleet.apply`. Neither of them restarts a node."""

    def __init__(self, wheel: Path, inventory: Inventory) -> None:
        digest = hashlib.sha256(wheel.read_bytes() + _CONSTRAINTS.read_bytes()).hexdigest()
        self.name = f"{wheel.name.split('-')[1]}-{digest[:8]}"
        self.directory = f"{HOME}/releases/{self.name}"
        self._wheel = wheel
        self._inventory = inventory

    def build(self, host: Machine) -> None:
        """Fills the release's own directory, and changes nothing that the host's node uses."""
        server.shell(name="Python and nftables", commands=_PREREQUISITES.strip())
        for directory in (HOME, f"{HOME}/releases", self.directory):
            files.directory(name=directory, path=directory, mode="755")
        for file in (self._wheel, _CONSTRAINTS):
            files.put(name=file.name, src=str(file), dest=f"{self.directory}/{file.name}")
        server.shell(name="The release", commands=_BUILD.strip(), _chdir=self.directory)

    def activate(self, host: Machine) -> None:
        """Makes it the current release, with the inventory's settings."""
        server.user(name="The user", user="trustnode", system=True, shell="/usr/sbin/nologin")
        files.directory(name="The settings' folder", path=str(Path(SETTINGS).parent), mode="755")
        server.shell(  # not files.put, which would pass the network key through /tmp
            name="The settings",
            commands=f"umask 027 && cat > {SETTINGS} && chgrp trustnode {SETTINGS}",
            _stdin=tomlkit.dumps(self._inventory.node_settings(host)),
        )
        files.put(name="The unit", src=f"{ROOT}/deploy/trustnode.service", dest=UNIT, mode="644")
        files.link(name="The current release", path=CURRENT, target=self.directory)
        files.link(name="The command", path=COMMAND, target=f"{CURRENT}/bin/trustnode")
        systemd.daemon_reload(name="Tell systemd")


@contextmanager
def wheel_of(wheel: Path | None) -> Iterator[Path]:
    """Yields the given wheel, or one that is built from this checkout."""
    with TemporaryDirectory() as directory:
        if wheel is None:
            execute(sys.executable, "-m", "pip", "wheel", "--no-deps", "-w", directory, ROOT)
            wheel = next(Path(directory).glob("*.whl"))
        elif not (wheel.match("trustnode-*.whl") and is_zipfile(wheel)):
            raise InvalidInput(f"{wheel} is not a wheel of trustnode")
        yield wheel.resolve()
