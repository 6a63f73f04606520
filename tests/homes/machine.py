"""A computer in a network namespace of its own, where a user types commands."""

import subprocess
from functools import cached_property

from tests.trustnode.bittorrent.watch.hosts import TRUSTNODE, Host
from tests.waiting import wait_until
from trustnode import NetworkError
from trustnode.remote import RemoteNode


class Machine(Host):
    """Its folder is its user's home, and trustnode has every default there.

    `address` is that of its one interface, `eth0`, and `router` is the NAT that it is behind.
    """

    address = None
    router = None

    def plug_into(self, other, *, name="eth0"):
        """Lays a wire, and returns the name of its end at `other`."""
        far = f"to-{self.name[-8:]}"
        self.ip(f"link add {name} type veth peer {far} netns {other.name}")
        self.ip(f"link set {name} up")
        other.ip(f"link set {far} up")
        return far

    def take_address(self, address, gateway):
        self.ip("-4 address flush dev eth0")
        self.ip(f"address add {address}/24 dev eth0")
        self.ip(f"route replace default via {gateway}")
        self.address = address

    def set(self, setting, value):
        """Does as sysctl does for a setting under `net`."""

        def write():
            with open(f"/proc/sys/net/{setting}", "w") as file:
                file.write(str(value))

        self.call(write)

    def nft(self, rules):
        done = self.run("nft", "-f", "-", input=rules)
        assert done.returncode == 0, done.stderr

    @cached_property
    def node(self):
        """Calls the node here, which is quicker than a command: `call(machine.node.status)`."""
        return RemoteNode(self.folder / ".local/share/trustnode")

    def status(self):
        return self.call(self.node.status)

    def launch(self, *words):
        """Starts `trustnode run` or `trustnode watch`, and waits until its node answers."""
        self.process = self.start("trustnode.log", *TRUSTNODE, *words)

        def answers():
            assert self.process.poll() is None, self.log("trustnode.log")
            return self.status()

        wait_until(answers, every=0.2, despite=(NetworkError,))

    def quit(self):
        """Ends what `launch` started, in good order."""
        self.process.terminate()
        try:
            assert self.process.wait(120) == 0, self.log("trustnode.log")
        except subprocess.TimeoutExpired:
            raise AssertionError(f"the node at {self.folder.name} does not stop") from None
