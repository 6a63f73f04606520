"""A home's router: a NAT that lets in only answers, and perhaps Debian's miniupnpd."""

import re
import shutil
import uuid

import pytest

from tests.homes.machine import Machine
from tests.waiting import wait_until

# What is dropped at `input` leaves no trace. Without that, a call that comes early takes its port.
FILTER = 'iifname "eth0" ct state != { established, related } drop'
RULES = """
flush ruleset
table inet filter {
  chain miniupnpd {}
  chain prerouting_miniupnpd {}
  chain postrouting_miniupnpd {}
  chain input {
    type filter hook input priority 0
    %(input)s
  }
  chain forward {
    type filter hook forward priority 0; policy drop
    ct state established, related accept
    iifname "lan" accept
    jump miniupnpd
  }
  chain prerouting { type nat hook prerouting priority -100; jump prerouting_miniupnpd; }
  chain postrouting {
    type nat hook postrouting priority 100
    jump postrouting_miniupnpd
    oifname "eth0" masquerade %(ports)s
  }
}
"""
MINIUPNPD = """
ext_ifname=eth0
listening_ip=lan
ipv6_disable=yes
secure_mode=yes
enable_natpmp=no
upnp_table_name=filter
upnp_nat_table_name=filter
upnp_forward_chain=miniupnpd
upnp_nat_chain=prerouting_miniupnpd
upnp_nat_postrouting_chain=postrouting_miniupnpd
"""


class Router(Machine):
    """Its `address` is the outside one. Inside it is `.1` of the /24 that begins with `lan`."""

    def __init__(self, stack, folder, lan, *, random_ports=False, filters=True):
        super().__init__(stack, folder)
        self.lan = lan
        self._guests = 0
        self._rules = RULES % {"input": FILTER * filters, "ports": "fully-random" * random_ports}
        self._upnp = None
        self.ip("link add lan up type bridge mcast_snooping 0")
        self.ip(f"address add {lan}.1/24 dev lan")
        self.set("ipv4/ip_forward", 1)
        self.nft(self._rules)

    def connect(self, machine):
        self._guests += 1
        self.ip(f"link set {machine.plug_into(self)} master lan")
        machine.take_address(f"{self.lan}.{self._guests + 1}", f"{self.lan}.1")
        machine.router = self

    def start_upnp(self, *settings):
        """The settings are further lines for miniupnpd, such as `force_igd_desc_v1=yes`."""
        if not shutil.which("miniupnpd"):
            pytest.skip("this needs Debian's miniupnpd-nftables")
        file = self.folder / "miniupnpd.conf"
        file.write_text("\n".join([MINIUPNPD, f"uuid={uuid.uuid4()}", *settings, ""]))
        pid_file = self.folder / f"{uuid.uuid4()}.pid"
        self._upnp = self.start("miniupnpd.log", "miniupnpd", "-d", "-f", file, "-P", pid_file)

        def listens():
            assert self._upnp.poll() is None, self.log("miniupnpd.log")
            return ":1900 " in self.run("ss", "-lun").stdout

        wait_until(listens, every=0.1)

    def stop_upnp(self):
        """Kills miniupnpd, and forgets its mappings, as a power cut does."""
        self._upnp.kill()
        self._upnp.wait()
        self.nft(self._rules)

    def mappings(self):
        """Returns the inside address of each outside UDP port, as the firewall has them."""
        rules = self.run("nft", "list", "chain", "inet", "filter", "prerouting_miniupnpd").stdout
        found = re.findall(r"(?:0x11|udp).* dport (\d+) .*to ([\d.]+):(\d+)", rules)
        return {int(outside): (ip, int(port)) for outside, ip, port in found}
