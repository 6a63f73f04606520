"""An internet of network namespaces. Its addresses look public, and no wire leads out of it."""

from itertools import count

from tests.homes.machine import Machine
from tests.homes.router import Router


class Internet:
    """An Internet makes machines, each in a folder with its name. They end with the stack."""

    def __init__(self, stack, folder):
        self._stack = stack
        self._folder = folder
        self._networks = count(11)  # 11.0.0.0/8 and upwards, so that no two hosts are neighbours
        self._wires = {}
        self.core = Machine(stack, folder / "internet")
        self.core.set("ipv4/ip_forward", 1)
        self.core.ip("route add blackhole default")

    def server(self, name):
        """Returns a machine with a public address and no firewall."""
        machine = Machine(self._stack, self._folder / name)
        self._connect(machine)
        return machine

    def router(self, name, *, upnp=False, behind=None, lan="192.168.1", **how):
        """Returns a NAT. One that is `behind` another has a private address outside too."""
        router = Router(self._stack, self._folder / name, lan, **how)
        if behind:
            behind.connect(router)
        else:
            self._connect(router)
        if upnp:
            router.start_upnp()
        return router

    def home(self, name, router=None, **how):
        """Returns a machine behind the router, or behind a new one that is made as `how` says."""
        machine = Machine(self._stack, self._folder / name)
        (router or self.router(f"{name}-router", **how)).connect(machine)
        return machine

    def move(self, machine):
        """Gives a router or a server a new public address. A NAT then forgets its connections."""
        network, wire = f"{next(self._networks)}.1.1", self._wires[machine]
        self.core.ip(f"-4 address flush dev {wire}")
        self.core.ip(f"address add {network}.1/24 dev {wire}")
        machine.take_address(f"{network}.2", f"{network}.1")

    def logs(self):
        """Returns the end of every machine's logs."""
        return "\n".join(
            f"--- {path.relative_to(self._folder)}\n{path.read_text(errors='replace')[-8000:]}"
            for path in sorted(self._folder.glob("*/*.log"))
        )

    def _connect(self, machine):
        self._wires[machine] = machine.plug_into(self.core)
        self.move(machine)
