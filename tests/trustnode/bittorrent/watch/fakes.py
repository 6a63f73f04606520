"""Stand-ins for the clients' web APIs, for quick tests and the benchmark.

`cases/long_downloads.py` compares the Transmission with the real ones.
"""

import asyncio
import json
import time
from base64 import b64encode
from bisect import bisect_right
from dataclasses import dataclass, field
from itertools import count
from math import inf

import aiohttp
from aiohttp import web

from protocols.addresses import network_of, span_named
from tests.waiting import until
from trustnode.blocklists.lines import span_in_line

PASSWORD = "pass wörd&1"
SIZE = 100_000_000
PIECE = 1 << 18


def basic(user, password):
    return f"Basic {b64encode(f'{user}:{password}'.encode()).decode()}"


@dataclass
class Peer:
    address: str
    sent: int = 0
    received: int = 0
    progress: float = 0.0
    name: str = "qBittorrent/5.1.0"
    port: int = field(default_factory=count(1024).__next__)
    incoming: bool = True
    history: list = field(default_factory=lambda: [(-inf, 0, 0)])  # when its totals changed

    def lately(self, since):
        """The bytes that were sent after that time, and those that were received."""
        _, sent, received = self.history[bisect_right(self.history, (since, inf)) - 1]
        return self.sent - sent, self.received - received


@dataclass
class Torrent:
    peers: list = field(default_factory=list)
    private: bool = False
    wasted: int = 0
    running: bool = True
    peer_limit: int = 50
    known: list = field(default_factory=list)  # dropped peers that Transmission will call again
    uploaded: int = 0
    downloaded: int = 0


class Fake:
    def __init__(self, version):
        self.version = version
        self.password = PASSWORD
        self.torrents = {}
        self.failed_logins = 0
        self.rounds = 0  # in which its torrents were asked for
        self.list_readings = 0
        self.changes = []  # the calls that changed it
        self.port = 0
        self.peer_port = 51413
        self.folder = "/c"
        self.closes_used_connections = False  # each just as its second request arrives
        self._used = set()
        self._drainers = {}  # the torrent of each address

    @property
    def url(self):
        return f"http://127.0.0.1:{self.port}"

    async def start(self, tls=None):
        self.session = object()
        self.failed_logins = 0
        app = web.Application(client_max_size=1 << 26)
        app.router.add_route("*", "/{path:.*}", self._receive)
        self._runner = web.AppRunner(app, access_log=None, shutdown_timeout=0.1)
        await self._runner.setup()
        await web.TCPSite(self._runner, "127.0.0.1", self.port, ssl_context=tls).start()
        self.port = self._runner.addresses[0][1]

    async def stop(self):
        await self._runner.cleanup()

    async def _receive(self, request):
        if self.closes_used_connections:
            if request.transport in self._used:
                request.transport.close()
                return web.Response()
            self._used.add(request.transport)
        return await self.answer(request)

    async def polled(self, times=4):
        """Waits until the watcher has polled that often, and so has had its turns to act."""
        goal = self.rounds + times
        await until(lambda: self.rounds >= goal)

    def connect(self, peer, torrent="t", **how):
        self.torrents.setdefault(torrent, Torrent(**how)).peers.append(peer)
        return peer

    def drain(self, address, torrent="t", **how):
        """Adds a peer that takes a quarter of the torrent in each round, and always comes back."""
        self.torrents.setdefault(torrent, Torrent(**how))
        self._drainers[address] = torrent

    def begin_round(self):
        self.rounds += 1
        for address, name in self._drainers.items():
            peers = self.torrents[name].peers
            if peer := next((one for one in peers if one.address == address), None):
                peer.sent += SIZE // 4
            elif not self.refuses(address):
                peers.append(Peer(address, SIZE // 4))

    def connected(self):
        return {peer.address for torrent in self.torrents.values() for peer in torrent.peers}

    def refuses(self, address):
        return self._filter()(address)

    def drop_banned(self, torrents):
        refuses = self._filter()
        for torrent in torrents:
            torrent.peers = [peer for peer in torrent.peers if not refuses(peer.address)]

    def _filter(self):
        blocked = set(filter(None, map(span_in_line, self.lines())))
        ranges = [span for span in blocked if span.first < span.last]

        def refuses(address):
            span = span_named(f"ip:{address}")
            return span in blocked or any(
                wide.version == span.version and wide.first <= span.first <= wide.last
                for wide in ranges
            )

        return refuses


class Qbittorrent(Fake):
    kind = "qbittorrent"

    def __init__(self, version="4.5.2"):
        super().__init__(version)
        self.banned = []
        self.called = []  # each torrent and peer that it was told to connect to
        self.api_key = None
        self.by_port = False
        self._shown = {}

    def lines(self):
        return self.banned

    async def answer(self, request):
        path = request.path.removeprefix("/api/v2/")
        fields = {**request.query, **await request.post()}
        given = request.headers.get("Authorization", "")
        is_in = not self.password or request.cookies.get("SID") == str(id(self.session))
        if not is_in and given.startswith("Basic ") and self.version >= "5.3":
            is_in = given == basic("admin", self.password)
            if not is_in:
                self.failed_logins += 1
                return web.Response(status=401)
        if path == "auth/login":
            return self._log_in(fields)
        if not is_in and given != f"Bearer {self.api_key}":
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
        self.list_readings += 1
        several = {"enable_multi_connections_from_same_ip": self.by_port}
        traits = {"listen_port": self.peer_port, "save_path": self.folder}
        return {"banned_IPs": "\n".join(self.banned)} | several | traits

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

    def _addPeers(self, fields):
        self.called.append((fields["hashes"], fields["peers"]))

    def _maindata(self, fields):
        self.begin_round()
        before = self._shown if fields["rid"] == str(self.rounds - 1) != "0" else {}
        self._shown = {
            name: {
                "name": name,
                "total_size": SIZE,
                "completed": SIZE,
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
        pieces = {"piece_size": PIECE, "pieces_have": -(-SIZE // PIECE)}
        return {"is_private": torrent.private, "total_wasted": torrent.wasted} | pieces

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
                    "flags": "U I E" if peer.incoming else "U E",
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
        self.in_the_way = None  # of its fetch: "firewall", "proxy" or "portal"
        self.clock = time.monotonic

    def lines(self):
        lines = self.blocklist if self.settings["blocklist-enabled"] else []
        return lines if self.version >= "4" else [line for line in lines if "." in line]

    def pass_a_minute(self):
        for torrent in self.torrents.values():
            if self.version < "4" and not torrent.peer_limit:
                torrent.known = []

    async def answer(self, request):
        if self.password and request.headers.get("Authorization") != basic("admin", self.password):
            self.failed_logins += 1
            return web.Response(status=401)
        header = "X-Transmission-Session-Id"
        if request.headers.get(header) != str(id(self.session)):
            return web.Response(status=409, headers={header: str(id(self.session))})
        call = await request.json()
        if call["method"] == "free-space":
            path = f"{self.folder}/blocklists/blocklist.bin"
            exists = self.blocklist and call["arguments"]["path"] == path
            return web.json_response({"result": "Not a directory" if exists else "No such file"})
        if not call["method"].endswith("-get"):
            self.changes.append(call["method"])
        if call["method"] == "blocklist-update" and self.in_the_way == "proxy":
            return web.json_response({"result": "Couldn't fetch blocklist: Bad Gateway (502)"})
        result = await getattr(self, "_" + call["method"].replace("-", "_"))(call["arguments"])
        return web.json_response({"result": "success", "arguments": result or {}})

    async def _session_get(self, arguments):
        return self.settings | {
            "version": self.version,
            "blocklist-size": len(self.blocklist),
            "config-dir": self.folder,
            "peer-port": self.peer_port,
        }

    async def _session_set(self, arguments):
        self.settings |= arguments

    async def _blocklist_update(self, arguments):
        if self.in_the_way == "firewall":
            await asyncio.sleep(120)
        if self.in_the_way is None:
            async with aiohttp.request("GET", self.settings["blocklist-url"]) as response:
                self.blocklist = (await response.text()).splitlines() or self.blocklist
        self.drop_banned(self.torrents.values() if self.version >= "4.1" else ())

    async def _torrent_set(self, arguments):
        for torrent in map(self.torrents.get, arguments["ids"]):
            torrent.peer_limit = arguments["peer-limit"]
            if torrent.peer_limit:
                torrent.peers += torrent.known
                torrent.known = []
            else:
                torrent.known += [peer for peer in torrent.peers if not peer.incoming]
                torrent.peers = []

    async def _torrent_start_now(self, arguments):
        for name in arguments["ids"]:
            self.torrents[name].running = True

    async def _torrent_get(self, arguments):
        self.begin_round()
        return {"torrents": [self.shown(name) for name in self.torrents]}

    def shown(self, name):
        torrent = self.torrents[name]
        peers = [self._peer(peer, torrent) for peer in torrent.peers]
        return {
            "hashString": name,
            "name": name,
            "totalSize": SIZE,
            "haveValid": SIZE,
            "pieceSize": PIECE,
            "isPrivate": torrent.private,
            "status": 6 * torrent.running,
            "corruptEver": torrent.wasted,
            "uploadedEver": torrent.uploaded,
            "downloadedEver": torrent.downloaded,
            "peer-limit": torrent.peer_limit,
            "peers": peers,
        }

    def _peer(self, peer, torrent):
        now = self.clock()
        sent, received = peer.lately(now)
        if sent or received:
            peer.history.append((now, peer.sent, peer.received))
            torrent.uploaded += sent
            torrent.downloaded += received
        up, down = peer.lately(now - 2)
        counts = dict(zip(("bytes_to_peer", "bytes_to_client"), peer.lately(now - 60), strict=True))
        flags = "clientIsChoked clientIsInterested isDownloadingFrom isEncrypted isUTP"
        has_counts = self.version >= "4.1" and "beta" not in self.version
        return {
            "address": peer.address,
            "port": peer.port,
            "clientName": peer.name,
            "progress": peer.progress,
            "flagStr": "UEI",
            "isIncoming": peer.incoming,
            "rateToPeer": up // 2,
            "rateToClient": down // 2,
            **dict.fromkeys(flags.split(), False),
        } | (counts | {"peer_id": "LXFCNTEwMC0="} if has_counts else {})
