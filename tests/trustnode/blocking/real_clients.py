"""Loads a node's block list into a Debian client, and prints whom the client then turns away.

It needs a network namespace of its own, and refuses to run anywhere else.
"""

import asyncio
import json
import socket
import subprocess
import sys
from contextlib import asynccontextmanager, suppress
from pathlib import Path

import aiohttp

from trustnode import Node
from trustnode.api.server import serve

VISITORS = ["203.0.113.7", "203.0.113.8", "198.51.100.5", "198.51.100.6"]
VISITORS += ["2001:db8:1:2::9", "2001:db8:1:3::9"]
WEB, PEERS = 9091, 51413


def isolate():
    assert [name for _, name in socket.if_nameindex() if name.startswith(("e", "w"))] == []
    assert not subprocess.check_output(["ip", "route"]).strip()
    subprocess.run(["ip", "link", "set", "lo", "up"], check=True)
    for address in VISITORS:
        subprocess.run(["ip", "address", "add", address, "dev", "lo"], check=True)


@asynccontextmanager
async def running(*command):
    process = await asyncio.create_subprocess_exec(*command, stdout=sys.stderr)
    try:
        yield
    finally:
        process.kill()
        await process.wait()


async def eventually(ask):
    for _ in range(300):
        with suppress(OSError, aiohttp.ClientError):
            if answer := await ask():
                return answer
        await asyncio.sleep(0.1)
    raise TimeoutError(ask)


async def hung_up_on(address):
    server = "::1" if ":" in address else "127.0.0.1"
    reader, writer = await asyncio.open_connection(server, PEERS, local_addr=(address, 0))
    try:
        return await asyncio.wait_for(reader.read(), 2) == b""
    except TimeoutError:
        return False
    finally:
        writer.close()


async def transmission(home, http, url, form):
    settings = {"blocklist-enabled": True, "blocklist-url": url, "rpc-port": WEB}
    off = ("dht-enabled", "lpd-enabled", "port-forwarding-enabled", "utp-enabled")
    (home / "settings.json").write_text(json.dumps(settings | dict.fromkeys(off, False)))

    async def subscribe():
        rpc, name = f"http://127.0.0.1:{WEB}/transmission/rpc", "X-Transmission-Session-Id"
        headers = {name: (await http.post(rpc)).headers[name]}
        answer = await http.post(rpc, json={"method": "blocklist-update"}, headers=headers)
        return (await answer.json())["arguments"]["blocklist-size"]

    async with running("transmission-daemon", "-f", "-g", home, "-w", home):
        rules = await eventually(subscribe)
        refused = await asyncio.gather(*map(hung_up_on, VISITORS))
    return rules, [address for address, no in zip(VISITORS, refused, strict=True) if no]


async def qbittorrent(home, http, url, form):
    (rules := home / f"list.{form}").write_bytes(await (await http.get(url)).read())
    (config := home / "qBittorrent/config").mkdir(parents=True)
    (config / "qBittorrent.conf").write_text(
        "[LegalNotice]\nAccepted=true\n"
        "[BitTorrent]\nSession\\DHTEnabled=false\nSession\\LSDEnabled=false\n"
        f"Session\\Port={PEERS}\nSession\\IPFilteringEnabled=true\nSession\\IPFilter={rules}\n"
        "[Network]\nPortForwardingEnabled=false\n"
        "[Preferences]\nConnection\\ResolvePeerCountries=false\nWebUI\\UseUPnP=false\n"
        f"WebUI\\Address=127.0.0.1\nWebUI\\Port={WEB}\nWebUI\\LocalHostAuth=false\n"
    )

    async def log(name):
        return await (await http.get(f"http://127.0.0.1:{WEB}/api/v2/log/{name}")).json()

    async def parsed():
        lines = [entry["message"] for entry in await log("main")]
        assert not any("malformed" in line for line in lines), lines
        return [int(line.split()[-1]) for line in lines if "rules applied" in line]

    async def visit():
        return [await hung_up_on(address) for address in VISITORS]

    async with running("qbittorrent-nox", f"--profile={home}"):
        (count,) = await eventually(parsed)
        await eventually(visit)
        await asyncio.sleep(1)
        refused = {entry["ip"] for entry in await log("peers") if entry["blocked"]}
    return count, [address for address in VISITORS if address in refused]


async def main(client, form, home):
    async with (
        Node(home / "node", listen="127.0.0.1:0", identity_work=0) as node,
        serve(node._service, "127.0.0.1:0"),
        aiohttp.ClientSession() as http,
    ):
        for subject in ("ip:203.0.113.7", "ip:2001:db8:1:2::/64"):
            await node.report(subject, 0, context="bittorrent")
        node.deny("198.51.100.4/30")
        node.allow("198.51.100.6")
        command = [sys.executable, "-m", "trustnode", "blocklist", "--url", "--format", form]
        url = await asyncio.to_thread(
            subprocess.check_output, [*command, "--data-dir", home / "node"], text=True
        )
        rules, refused = await client(home, http, url.strip(), form)
    print(json.dumps({"rules": rules, "refused": refused}))


if __name__ == "__main__":
    isolate()
    client = {"transmission-daemon": transmission, "qbittorrent-nox": qbittorrent}[sys.argv[1]]
    asyncio.run(main(client, sys.argv[2], Path(sys.argv[3])))
