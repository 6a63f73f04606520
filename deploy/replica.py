"""Starts a container of the compose file: a node on a directory of its own, and a buyer.

Replicas share one volume and one environment. All that tells them apart, and outlasts the
container, is the name that compose gave it, so each keeps its identity in /data/NAME.
"""

import os
import re
import socket
import subprocess
import sys
from pathlib import Path

from protocols.errors import shown
from trustnode.lab.workload import LIAR_EVERY

_DOCKER_DNS = "127.0.0.11", 53


def container_name() -> str:
    """Asks Docker's DNS who has our address. The C library would answer from /etc/hosts: the ID."""
    labels = [*reversed(socket.gethostbyname(socket.gethostname()).split(".")), "in-addr", "arpa"]
    name = b"".join(bytes([len(label)]) + label.encode() for label in [*labels, ""])
    query = os.urandom(2) + bytes.fromhex("0100 0001 0000 0000 0000") + name + b"\0\x0c\0\x01"
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as dns:
        dns.settimeout(10)
        dns.connect(_DOCKER_DNS)
        dns.send(query)
        return first_label(dns.recv(512)[len(query) :])


def first_label(record: bytes) -> str:
    """Returns the first label of a PTR record's name, with `-` where Compose 1 writes `_`."""
    found = re.match(rb"(?:[^\0]*?\xc0.|[^\0]*\0)\0\x0c\0\x01.{6}(.)(.*)", record, re.DOTALL)
    if not found:
        raise OSError("Docker's DNS has no name for this container")
    return found[2][: found[1][0]].decode().replace("_", "-")


def main() -> None:
    dealings = os.environ.get("DEALINGS", "0")
    if not re.fullmatch(r"\d{1,18}", dealings):
        sys.exit(
            f"replica: DEALINGS must be a whole number of up to 18 digits, not {shown(dealings)}"
        )
    try:
        name = container_name()
    except OSError as error:
        sys.exit(f"replica: cannot tell which replica this is: {error}")
    directory = Path("/data", name)
    link = Path(os.environ["TRUSTNODE_DATA_DIR"])
    directory.mkdir(mode=0o700, exist_ok=True)
    link.unlink(missing_ok=True)
    link.symlink_to(directory)
    if int(dealings):
        number = name.rpartition("-")[2]
        role = ["--liar"] if number.isdecimal() and int(number) % LIAR_EVERY == 0 else []
        buyer = [sys.executable, "-m", "trustnode.lab.workload", str(link), "--dealings", dealings]
        subprocess.Popen([*buyer, *role], stdout=subprocess.DEVNULL)
    os.execvp("trustnode", ["trustnode", "run"])


if __name__ == "__main__":
    main()
