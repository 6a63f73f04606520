"""Putting a release on hosts. Each has a directory of its own, and a link names the current one."""

import hashlib
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from shlex import quote
from tempfile import TemporaryDirectory
from zipfile import is_zipfile

from pyinfra.operations import files, server, systemd

from deploy.testbed import ROOT
from deploy.testbed.fleet import Fleet
from deploy.testbed.inventory import Host, Inventory, as_toml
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
fi && python3 -c 'import sys; sys.exit("Python is older than 3.11" * (sys.version_info < (3, 11)) or 0)'
"""  # noqa: E501
# Starting the program proves that it loads, and compiles just the modules that it uses.
_BUILD = """
test -e ready || {{
    umask 022 && python3 -m venv --without-pip . &&
    python3 -m pip --python bin/python install --quiet --no-compile -c constraints.txt {wheel} &&
    bin/python -c 'from trustnode import Node, cli; import trustnode.api.server; cli.build()' &&
    touch ready
}}
"""


@contextmanager
def wheel_of(given: Path | None) -> Iterator[Path]:
    """The given wheel, or one built from this checkout."""
    if given is None:
        with TemporaryDirectory() as directory:
            execute(sys.executable, "-m", "pip", "wheel", "--no-deps", "-w", directory, ROOT)
            yield next(Path(directory).glob("*.whl"))
    elif given.match("trustnode-*.whl") and is_zipfile(given):
        yield given.resolve()
    else:
        raise InvalidInput(f"{given} is not a wheel of trustnode")


def release_name(wheel: Path) -> str:
    digest = hashlib.sha256(wheel.read_bytes() + _CONSTRAINTS.read_bytes()).hexdigest()
    return f"{wheel.name.split('-')[1]}-{digest[:8]}"


def install(inventory: Inventory, hosts: Sequence[Host], wheel: Path) -> None:
    """A node that runs goes on with what it started from."""
    release = f"{HOME}/releases/{release_name(wheel)}"

    def operations(host: Host) -> None:
        server.shell(name="Python and nftables", commands=_PREREQUISITES.strip())
        server.user(name="The user", user="trustnode", system=True, shell="/usr/sbin/nologin")
        for directory in (HOME, f"{HOME}/releases", release, str(Path(SETTINGS).parent)):
            files.directory(name=directory, path=directory, mode="755")
        for source in (wheel, _CONSTRAINTS):
            files.put(name=source.name, src=str(source), dest=f"{release}/{source.name}")
        build = _BUILD.format(wheel=quote(wheel.name)).strip()
        server.shell(name="The release", commands=build, _chdir=release)
        server.shell(  # not files.put, which would pass the network key through /tmp
            name="The settings",
            commands=f"umask 027 && cat > {SETTINGS} && chgrp trustnode {SETTINGS}",
            _stdin=as_toml(inventory.node_settings(host)),
        )
        files.put(
            name="The unit", src=str(ROOT / "deploy/trustnode.service"), dest=UNIT, mode="644"
        )
        files.link(name="The current release", path=CURRENT, target=release)
        files.link(name="The command", path=COMMAND, target=f"{CURRENT}/bin/trustnode")
        systemd.daemon_reload(name="Tell systemd")

    with Fleet(hosts) as fleet:
        fleet.apply(operations)
