"""A UPnP router on loopback. The tests that it shares with miniupnpd keep it honest."""

import asyncio
import re
from ipaddress import IPv4Interface

from aiohttp import web

from overlay.host import Host

KEY = "RemoteHost ExternalPort Protocol"
ENTRY = "InternalPort InternalClient Enabled PortMappingDescription LeaseDuration"
ACTIONS = {  # what goes in, and what comes out
    "GetExternalIPAddress": ("", "ExternalIPAddress"),
    "GetSpecificPortMappingEntry": (KEY, ENTRY),
    "AddPortMapping": (f"{KEY} {ENTRY}", ""),
    "DeletePortMapping": (KEY, ""),
}
TYPES = {"ExternalPort": "ui2", "InternalPort": "ui2", "Enabled": "boolean", "LeaseDuration": "ui4"}
ENVELOPE = (
    '<s:Envelope xmlns:s="http://schemas.xmlsoap.org/soap/envelope/">'
    "<s:Body>{}</s:Body></s:Envelope>"
)


def tags(**contents):
    return "".join(f"<{name}>{content}</{name}>" for name, content in contents.items())


def service_description():
    def arguments(names, way):
        return "".join(
            tags(argument=tags(name=f"New{name}", direction=way, relatedStateVariable=name))
            for name in names.split()
        )

    actions = "".join(
        tags(action=tags(name=name, argumentList=arguments(ins, "in") + arguments(outs, "out")))
        for name, (ins, outs) in ACTIONS.items()
    )
    variables = "".join(
        tags(stateVariable=tags(name=name, dataType=TYPES.get(name, "string")))
        for name in f"{KEY} {ENTRY} ExternalIPAddress".split()
    )
    content = tags(actionList=actions, serviceStateTable=variables)
    return f'<scpd xmlns="urn:schemas-upnp-org:service-1-0">{content}</scpd>'


class Fault(Exception):
    pass


class FakeRouter(asyncio.DatagramProtocol):
    """A test makes it odd through its attributes."""

    def __init__(self):
        self.address = "11.1.1.2"
        self.version, self.connection = 2, "WANIPConnection"
        self.entries = {}  # by outside port
        self.heard = []  # the searches, paths and actions
        self.refuses = lambda action, given: None  # or an error's code
        self.pages = {}  # handlers that take the place of the usual ones, by path
        self.search_answers = lambda usual: [usual]
        self.group = "127.0.0.1", 0

    async def start(self):
        self._runner = web.ServerRunner(web.Server(self._serve), shutdown_timeout=0.01)
        await self._runner.setup()
        await web.TCPSite(self._runner, "127.0.0.1", 0).start()
        self.url = f"http://127.0.0.1:{self._runner.addresses[0][1]}"
        loop = asyncio.get_running_loop()
        self._udp, _ = await loop.create_datagram_endpoint(lambda: self, self.group)
        self.group = self._udp.get_extra_info("sockname")

    async def stop(self):
        self._udp.close()
        await self._runner.cleanup()
        await asyncio.sleep(0)

    async def reboot(self):
        await self.stop()
        self.entries.clear()
        await self.start()

    def move(self):
        self.address = "12.1.1.2"

    def mappings(self):
        return {
            port: (entry["InternalClient"], int(entry["InternalPort"]))
            for port, entry in self.entries.items()
        }

    def host(self, number):
        """Returns the host of the machine with this number, which searches only on loopback."""

        class OnLoopback(Host):
            may_discover = True
            ssdp_group = self.group
            own = IPv4Interface(f"127.0.0.{number}/24")

            def way_out(self, listening):
                return self.own

        return OnLoopback()

    def datagram_received(self, data, source):
        self.heard.append("search")
        device = f"urn:schemas-upnp-org:device:InternetGatewayDevice:{self.version}"
        if device.encode() in data:
            usual = f"HTTP/1.1 200 OK\r\nST: {device}\r\nLOCATION: {self.url}/root\r\n\r\n"
            for answer in self.search_answers(usual.encode()):
                self._udp.sendto(answer, source)

    @property
    def _service(self):
        return f"urn:schemas-upnp-org:service:{self.connection}:{self.version}"

    def description(self, control="/control"):
        services = tags(service=tags(serviceType="undescribed", SCPDURL="/none")) + tags(
            service=tags(serviceType=self._service, SCPDURL="/service", controlURL=control)
        )
        inner = tags(device=tags(deviceType="WANConnectionDevice", serviceList=services))
        device = tags(device=tags(deviceType="InternetGatewayDevice", deviceList=inner))
        return f'<root xmlns="urn:schemas-upnp-org:device-1-0">{device}</root>'

    async def _serve(self, request):
        self.heard.append(request.path)
        if page := self.pages.get(request.path):
            return await page(request)
        if request.path != "/control":
            text = {"/root": self.description(), "/service": service_description()}
            return web.Response(
                text=text.get(request.path, ""), status=200 if request.path in text else 404
            )
        action = request.headers["SOAPAction"].strip('"').split("#")[1]
        self.heard.append(action)
        given = dict(re.findall(r"<New(\w+)>([^<]*)<", await request.text()))
        try:
            answer = self._act(action, given, request.remote)
        except Fault as fault:
            error = f'<UPnPError xmlns="urn:schemas-upnp-org:control-1-0">{tags(errorCode=fault)}'
            body = f"<s:Fault><detail>{error}</UPnPError></detail></s:Fault>"
            return web.Response(text=ENVELOPE.format(body), status=500)
        content = tags(**{f"New{name}": answer[name] for name in ACTIONS[action][1].split()})
        body = f'<u:{action}Response xmlns:u="{self._service}">{content}</u:{action}Response>'
        return web.Response(text=ENVELOPE.format(body))

    def _act(self, action, given, caller):
        if code := self.refuses(action, given):
            raise Fault(code)
        if action == "GetExternalIPAddress":
            return {"ExternalIPAddress": self.address}
        assert given["Protocol"] == "UDP"
        entry = self.entries.get(port := int(given["ExternalPort"]))
        if action == "AddPortMapping":
            if {given["InternalClient"], (entry or given)["InternalClient"]} != {caller}:
                raise Fault(718)
            self.entries[port] = given
        elif entry is None:
            raise Fault(714)
        elif action == "DeletePortMapping":
            if entry["InternalClient"] != caller:
                raise Fault(606)
            del self.entries[port]
        return entry
