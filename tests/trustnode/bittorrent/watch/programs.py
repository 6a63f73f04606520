"""The real clients, seeding on a test's host, with all their own ways of finding peers off."""

import base64
import hashlib
import json
import re
from contextlib import closing
from http.client import HTTPConnection, HTTPException
from urllib.parse import urlencode

from tests.trustnode.bittorrent.watch.debian import PINS, command_of
from tests.trustnode.bittorrent.watch.swarm import Taker
from tests.waiting import wait_until

PEERS = 51413
USER = "admin"
PASSWORD = "pass wörd&1"


class Program:
    def __init__(self, host, release):
        self.host = host
        self.url = f"http://127.0.0.1:{self.port}"
        self.home = host.folder / type(self).__name__.lower()
        self.home.mkdir()
        self.password_file = host.folder / "password"
        self.password_file.write_text(f"{PASSWORD}\n")
        self.login = ["--user", USER, "--password-file", self.password_file]
        self._command = command_of(self.kind, release)
        self.configure()
        self.start()
        assert re.fullmatch(PINS[release][self.kind].shown, self.version())

    def start(self):
        self._headers = {}
        self.process = self.host.start("client.log", *self._command, *self.arguments())
        wait_until(self._answers, every=0.2, despite=(OSError, HTTPException))

    def stop(self):
        self.process.terminate()
        self.process.wait(60)

    def seed(self, *torrents):
        for torrent in torrents:
            torrent.write(self.home)
            self.add(torrent)
        for torrent in torrents:
            self.wait_until_seeding(torrent)
        caller = Taker(torrent, "127.0.0.2", ("127.0.0.1", PEERS))
        wait_until(lambda: self.host.call(caller.visit, 0), every=0.2)  # it takes peers later

    def wait_until_seeding(self, torrent):
        wait_until(lambda: self.is_seeding(torrent), every=0.2)

    def _answers(self):
        assert self.process.poll() is None, self.host.log("client.log")
        return self.sign_in()

    def _send(self, method, path, body=None, headers=None):
        def send():
            with closing(HTTPConnection("127.0.0.1", self.port, timeout=60)) as connection:
                connection.request(method, path, body, self._headers | (headers or {}))
                response = connection.getresponse()
                return response, response.read()

        return self.host.call(send)


def _qbittorrent_settings():
    key = hashlib.pbkdf2_hmac("sha512", PASSWORD.encode(), b"salt", 100_000)
    secret = b":".join(map(base64.b64encode, (b"salt", key))).decode()
    return (
        "[LegalNotice]\nAccepted=true\n"
        "[BitTorrent]\nSession\\DHTEnabled=false\nSession\\LSDEnabled=false\n"
        f"Session\\PeXEnabled=false\nSession\\Port={PEERS}\nSession\\QueueingSystemEnabled=false\n"
        "[Network]\nPortForwardingEnabled=false\n"
        "[Preferences]\nConnection\\ResolvePeerCountries=false\nWebUI\\UseUPnP=false\n"
        f"WebUI\\Address=127.0.0.1\nWebUI\\Port=8080\nWebUI\\Username={USER}\n"
        f'WebUI\\Password_PBKDF2="@ByteArray({secret})"\n'
    )


class Qbittorrent(Program):
    kind = "qbittorrent"
    port = 8080

    def configure(self):
        (config := self.home / "qBittorrent/config").mkdir(parents=True)
        (config / "qBittorrent.conf").write_text(_qbittorrent_settings())

    def arguments(self):
        return [f"--profile={self.home}"]

    def sign_in(self):
        self._headers = {}
        response, _ = self._post("auth/login", username=USER, password=PASSWORD)
        cookie = re.match(r"[^;]*", response.headers.get("Set-Cookie", ""))[0]
        self._headers = {"Cookie": cookie}
        return bool(cookie)

    def get(self, path):
        if (answer := self._send("GET", f"/api/v2/{path}"))[0].status == 403:
            assert self.sign_in()
            answer = self._send("GET", f"/api/v2/{path}")
        return json.loads(answer[1])

    def post(self, path, **fields):
        self.get("transfer/info")  # the session may have expired
        response, content = self._post(path, **fields)
        assert response.status < 300, content
        return content

    def _post(self, path, **fields):
        form = {"Content-Type": "application/x-www-form-urlencoded"}
        return self._send("POST", f"/api/v2/{path}", urlencode(fields), form)

    def set(self, **preferences):
        self.post("app/setPreferences", json=json.dumps(preferences))

    def add(self, torrent):
        parts = {'"torrents"; filename="t.torrent"': torrent.file, '"savepath"': bytes(self.home)}
        head = b"--cut-here\r\nContent-Disposition: form-data; name=%s\r\n%s\r\n"
        kind = b"Content-Type: application/x-bittorrent\r\n"
        body = b"".join(
            head % (name.encode(), kind * ("file" in name)) + part + b"\r\n"
            for name, part in parts.items()
        )
        form = {"Content-Type": "multipart/form-data; boundary=cut-here"}
        self._send("POST", "/api/v2/torrents/add", body + b"--cut-here--\r\n", form)

    def is_seeding(self, torrent):
        found = self.get(f"torrents/info?hashes={torrent.hash.hex()}")
        states = ("stalledDL",) if torrent.more else ("uploading", "stalledUP")
        return found and found[0]["state"] in states and found[0]["completed"] == torrent.size

    def serve_everybody(self):
        self.set(max_uploads=-1, max_uploads_per_torrent=-1, max_active_checking_torrents=-1)

    def call(self, torrent, address, port):
        self.post("torrents/addPeers", hashes=torrent.hash.hex(), peers=f"{address}:{port}")

    def version(self):
        return self._send("GET", "/api/v2/app/version")[1].decode().removeprefix("v")

    def logins(self):
        return sum("login success" in entry["message"] for entry in self.get("log/main"))

    def bans(self):
        return set(self.get("app/preferences")["banned_IPs"].splitlines())


class Transmission(Program):
    kind = "transmission"
    port = 9091
    more_settings = ()

    def configure(self):
        off = ("dht", "lpd", "pex", "port-forwarding", "utp")
        settings = {f"{name}-enabled": False for name in off} | {
            "rpc-port": self.port,
            "rpc-authentication-required": True,
            "rpc-username": USER,
            "rpc-password": PASSWORD,
            "peer-port": PEERS,
            "encryption": 0,
        }
        (self.home / "settings.json").write_text(json.dumps(settings | dict(self.more_settings)))

    def arguments(self):
        return ["-f", "-g", self.home, "-w", self.home]

    def sign_in(self):
        secret = base64.b64encode(f"{USER}:{PASSWORD}".encode()).decode()
        self._headers = {"Authorization": f"Basic {secret}"}
        return self.rpc("session-get")

    def rpc(self, method, arguments=None):
        body = json.dumps({"method": method, "arguments": arguments or {}})
        response, content = self._send("POST", "/transmission/rpc", body)
        if response.status == 409:
            name = "X-Transmission-Session-Id"
            self._headers[name] = response.headers[name]
            _, content = self._send("POST", "/transmission/rpc", body)
        reply = json.loads(content)
        assert reply["result"] == "success", reply
        return reply["arguments"]

    def version(self):
        return self.rpc("session-get")["version"].split()[0]

    def add(self, torrent):
        self.rpc("torrent-add", {"metainfo": base64.b64encode(torrent.file).decode()})

    def is_seeding(self, torrent):
        asked = {"ids": [torrent.hash.hex()], "fields": ["status", "haveValid"]}
        wanted = {"status": 4 if torrent.more else 6, "haveValid": torrent.size}
        return self.rpc("torrent-get", asked)["torrents"] == [wanted]

    def serve_everybody(self):
        self.rpc("session-set", {"download-queue-enabled": False})


class DownloadingTransmission(Transmission):
    """It runs beside a seed, at an address of its own, and takes 2 MB a second."""

    port = 9092

    def __init__(self, host, release, address):
        self.more_settings = {
            "bind-address-ipv4": address,
            "peer-port": PEERS + 1,
            "speed-limit-down": 2000,
            "speed-limit-down-enabled": True,
        }
        super().__init__(host, release)


KINDS = {"qbittorrent": Qbittorrent, "transmission": Transmission}
