"""Stand-ins for the clients' web APIs, for quick tests and the benchmark."""

import json
from base64 import b64encode
from dataclasses import dataclass, field
from itertools import count

import aiohttp
from aiohttp import web

from protocols.addresses import network_of, networks_in_line, within

PASSWORD = "pass wörd&1"
SIZE = 100_000_000


@dataclass
class Peer:
    address: str
    sent: int = 0
    received: int = 0
    progress: float = 0.0
    name: str = "qBittorrent/5.1.0"
    port: int = field(default_factory=count(1024).__next__)


@dataclass
class Torrent:
    peers: list = field(default_factory=list)
    private: bool = False
    wasted: int = 0
    running: bool = True


class Fake:
    def __init__(self, version):
        self.version = version
        self.password = PASSWORD
        self.torrents = {}
        self.failed_logins = 0
        self.rounds = 0  # in which its torrents were asked for
        self.changes = []  # the calls that changed it
        self.port = 0

    @property
    def url(self):
        return f"http://127.0.0.1:{self.port}"

    async def start(self):
        self.session = object()
        self.failed_logins = 0
        app = web.Application(client_max_size=1 << 26)
        app.router.add_route("*", "/{path:.*}", self.answer)
        self._runner = web.AppRunner(app, access_log=None, shutdown_timeout=0.1)
        await self._runner.setup()
        await web.TCPSite(self._runner, "127.0.0.1", self.port).start()
        self.port = self._runner.addresses[0][1]

    async def stop(self):
        await self._runner.cleanup()

    def connect(self, peer, torrent="t", **how):
        self.torrents.setdefault(torrent, Torrent(**how)).peers.append(peer)
        return peer

    def connected(self):
        return {peer.address for torrent in self.torrents.values() for peer in torrent.peers}

    def refuses(self, address):
        return self._filter()(address)

    def drop_banned(self, torrents):
        refuses = self._filter()
        for torrent in torrents:
            torrent.peers = [peer for peer in torrent.peers if not refuses(peer.address)]

    def _filter(self):
        blocked = {network for line in self.lines() for network in networks_in_line(line)}
        ranges = [network for network in blocked if network.num_addresses > 1]

        def refuses(address):
            network = network_of(address)
            return network in blocked or any(within(network, wide) for wide in ranges)

        return refuses


class Qbittorrent(Fake):
    kind = "qbittorrent"

    def __init__(self, version="4.5.2"):
        super().__init__(version)
        self.banned = []
        self.api_key = None
        self.by_port = False
        self._shown = {}

    def lines(self):
        return self.banned

    async def answer(self, request):
        path = request.path.removeprefix("/api/v2/")
        fields = {**request.query, **await request.post()}
        if path == "auth/login":
            return self._log_in(fields)
        has_key = request.headers.get("Authorization") == f"Bearer {self.api_key}"
        if self.password and request.cookies.get("SID") != str(id(self.session)) and not has_key:
            return web.Response(status=403)
        if "hash" in fields and fields["hash"] not in self.torrents:
            return web.Response(status=404)
        if request.method == "POST":
            self.changes.append(path)
        result = getattr(self, "_" + path.partition("/")[2])(fields)
        return web.Response(text=result if isinstance(result, str) else json.dumps(result))

    def _log_in(self, fields):
        modern = self.version >= "5.2"
        if self.failed_logins >= 5:
            return web.Response(status=403)
        if (fields["username"], fields["password"]) != ("admin", self.password):
            self.failed_logins += 1
            return web.Response(status=401) if modern else web.Response(text="Fails.")
        self.failed_logins = 0
        response = web.Response(status=204) if modern else web.Response(text="Ok.")
        response.set_cookie("SID", str(id(self.session)))
        return response

    def _version(self, fields):
        return f"v{self.version}"

    def _preferences(self, fields):
        several = {"enable_multi_connections_from_same_ip": self.by_port}
        return {"banned_IPs": "\n".join(self.banned)} | several

    def _setPreferences(self, fields):
        (text,) = json.loads(fields["json"]).values()
        self.banned = []
        for line in filter(None, text.split("\n")):
            if "/" not in line:
                self.banned.append(line)
            elif self.version >= "5.3":
                self.banned.append(f"{network_of(line)[0]} - {network_of(line)[-1]}")
        self.drop_banned(self.torrents.values())

    def _banPeers(self, fields):
        self.banned += [one.rpartition(":")[0].strip("[]") for one in fields["peers"].split("|")]
        self.drop_banned(self.torrents.values())

    def _maindata(self, fields):
        self.rounds += 1
        before = self._shown if fields["rid"] == str(self.rounds - 1) != "0" else {}
        self._shown = {
            name: {
                "total_size": SIZE,
                "uploaded": sum(peer.sent for peer in torrent.peers),
                "num_leechs": len(torrent.peers),
                "upspeed": sum(peer.sent for peer in torrent.peers) % 9973,
            }
            | ({"private": torrent.private} if self.version >= "5" else {})
            for name, torrent in self.torrents.items()
        }
        changed = {
            name: dict(now.items() - before.get(name, {}).items())
            for name, now in self._shown.items()
            if now != before.get(name)
        }
        gone = {"torrents_removed": list(before.keys() - self._shown)}
        return {"rid": self.rounds, "torrents": changed} | (
            gone if before else {"full_update": True}
        )

    def _properties(self, fields):
        torrent = self.torrents[fields["hash"]]
        return {"is_private": torrent.private, "total_wasted": torrent.wasted}

    def _torrentPeers(self, fields):
        return {
            "peers": {
                f"{peer.address}:{peer.port}": {
                    "ip": peer.address,
                    "port": peer.port,
                    "uploaded": peer.sent,
                    "downloaded": peer.received,
                    "progress": peer.progress,
                    "client": peer.name,
                    "peer_id_client": "-qB5100-",
                    "connection": "Web" if peer.name == "nginx" else "BT",
                    "flags": "U I E",
                    "flags_desc": "U = Interested (peer) and unchoked (local)\nI = Incoming",
                    "dl_speed": 0,
                    "up_speed": 12345,
                    "relevance": 0,
                    "files": "",
                }
                for peer in self.torrents[fields["hash"]].peers
            }
        }


class Transmission(Fake):
    kind = "transmission"

    def __init__(self, version="4.1.4"):
        super().__init__(version)
        self.settings = {"blocklist-enabled": False, "blocklist-url": ""}
        self.blocklist = []
        self.reaches_us = True

    def lines(self):
        return self.blocklist if self.settings["blocklist-enabled"] else []

    async def answer(self, request):
        secret = b64encode(f"admin:{self.password}".encode()).decode()
        if self.password and request.headers.get("Authorization") != f"Basic {secret}":
            self.failed_logins += 1
            return web.Response(status=401)
        header = "X-Transmission-Session-Id"
        if request.headers.get(header) != str(id(self.session)):
            return web.Response(status=409, headers={header: str(id(self.session))})
        call = await request.json()
        if call["method"] == "free-space":
            exists = self.blocklist and call["arguments"]["path"] == "/c/blocklists/blocklist.bin"
            return web.json_response({"result": "Not a directory" if exists else "No such file"})
        if not call["method"].endswith("-get"):
            self.changes.append(call["method"])
        if call["method"] == "blocklist-update" and not self.reaches_us:
            return web.json_response({"result": "Couldn't fetch blocklist", "arguments": {}})
        result = await getattr(self, "_" + call["method"].replace("-", "_"))(call["arguments"])
        return web.json_response({"result": "success", "arguments": result or {}})

    async def _session_get(self, arguments):
        size = len(self.blocklist)
        return self.settings | {"version": self.version, "blocklist-size": size, "config-dir": "/c"}

    async def _session_set(self, arguments):
        self.settings |= arguments

    async def _blocklist_update(self, arguments):
        async with aiohttp.request("GET", self.settings["blocklist-url"]) as response:
            self.blocklist = (await response.text()).splitlines() or self.blocklist
        self.drop_banned(self.torrents.values() if self.version >= "4.1" else ())

    async def _torrent_stop(self, arguments):
        for name in arguments["ids"]:
            self.torrents[name].running = False
            self.torrents[name].peers = []

    async def _torrent_start_now(self, arguments):
        for name in arguments["ids"]:
            self.torrents[name].running = True

    async def _torrent_get(self, arguments):
        self.rounds += "ids" not in arguments
        names = arguments.get("ids", self.torrents)
        return {"torrents": [self._torrent(name, self.torrents[name]) for name in names]}

    def _torrent(self, name, torrent):
        return {
            "hashString": name,
            "totalSize": SIZE,
            "isPrivate": torrent.private,
            "status": 6 * torrent.running,
            "corruptEver": torrent.wasted,
            "peers": [self._peer(peer) for peer in torrent.peers],
        }

    def _peer(self, peer):
        counts = {"bytes_to_peer": peer.sent, "bytes_to_client": peer.received}
        flags = "clientIsChoked clientIsInterested isDownloadingFrom isEncrypted isIncoming isUTP"
        return {
            "address": peer.address,
            "port": peer.port,
            "clientName": peer.name,
            "progress": peer.progress,
            "flagStr": "UEI",
            "rateToPeer": 12345,
            "rateToClient": 0,
            **dict.fromkeys(flags.split(), False),
        } | (counts | {"peer_id": "LXFCNTEwMC0="} if self.version >= "4.1" else {})
