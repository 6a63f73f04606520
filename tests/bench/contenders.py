"""One node of each system that is compared, behind one interface: here, or in its own process."""

import asyncio
import json
import logging
import sys
import time
from asyncio.subprocess import PIPE
from itertools import count
from tempfile import TemporaryDirectory

import opendht
import uvloop
from kademlia.network import Server

from trustnode import Node

RATERS = 20
PAYLOAD = bytes(170)  # the size of a statement of one rating
IN_FLIGHT = 64


class Contender:
    async def timed(self, operation, key):
        started = time.perf_counter()
        await getattr(self, operation)(key)
        return time.perf_counter() - started

    async def sustain(self, seconds):
        """Reports a second, each of a new subject."""
        numbers, started = count(), time.perf_counter()

        async def keep_reporting():
            while time.perf_counter() - started < seconds:
                await self.put(f"flood-{next(numbers)}")

        await asyncio.gather(*(keep_reporting() for _ in range(IN_FLIGHT)))
        return next(numbers) / (time.perf_counter() - started)


class Trustnode(Contender):
    async def start(self, seed):
        self.directory = TemporaryDirectory(prefix="trustnode-")
        settings = {"listen": "127.0.0.1:0", "bootstrap": [seed] if seed else []}
        self.node = await Node(self.directory.name, identity_work=0, **settings).__aenter__()
        return self.node.peer.address[1]

    async def put(self, key):
        assert (await self.node.report(key, 1.0)).reason is None

    async def get(self, key):
        trust = await self.node.trust(key, model="runtrust")
        assert (trust.raters, trust.complete) == (RATERS, True)

    async def kill(self):
        self.node.peer.host.unbind()
        await self.node.__aexit__(None, None, None)
        self.directory.cleanup()


class OpenDHT(Contender):
    async def start(self, seed):
        config, self.node = opendht.DhtConfig(), opendht.DhtRunner()
        config.setRateLimit(-1, -1)
        config.setIdentity(opendht.Identity.generate("node", bits=2048))
        self.node.run(port=0, ipv4="127.0.0.1", config=config)
        if seed:
            self.node.bootstrap(*seed.split(":"))
        return self.node.getBound().getPort()

    async def put(self, key):
        done, finish = self._future()
        self.node.putSigned(opendht.InfoHash.get(key), opendht.Value(PAYLOAD), finish)
        await done

    async def get(self, key):
        values, (done, finish) = [], self._future()
        self.node.get(opendht.InfoHash.get(key), lambda v: not values.append(v), finish)
        await done
        assert len(values) >= RATERS - 2

    async def kill(self):
        self.node.join()

    @staticmethod
    def _future():
        loop = asyncio.get_running_loop()
        done = loop.create_future()
        return done, lambda *outcome: loop.call_soon_threadsafe(done.set_result, None)


class Kademlia(Contender):
    """The stock one: unsigned, in memory, and one value a key. Its reads fetch 1 value, not 20."""

    async def start(self, seed):
        self.node = Server(8)
        await self.node.listen(0, "127.0.0.1")
        if seed:
            host, port = seed.split(":")
            await self.node.bootstrap([(host, int(port))])
        return self.node.transport.get_extra_info("sockname")[1]

    async def put(self, key):
        await self.node.set(key, PAYLOAD)

    async def get(self, key):
        await self.node.get(key)

    async def kill(self):
        self.node.stop()


class Apart:
    """A contender in a process of its own, which also does the timing."""

    def __init__(self, kind):
        self._kind = kind

    async def start(self, seed):
        command = sys.executable, "-m", __name__, self._kind.__name__
        self._process = await asyncio.create_subprocess_exec(*command, stdin=PIPE, stdout=PIPE)
        return await self._call("start", seed)

    async def timed(self, operation, key):
        return await self._call("timed", operation, key)

    async def sustain(self, seconds):
        return await self._call("sustain", seconds)

    async def kill(self):
        self._process.stdin.close()
        await self._process.stdout.readline()  # it has fallen silent, and will exit

    async def _call(self, *call):
        self._process.stdin.write(f"{json.dumps(call)}\n".encode())
        return json.loads(await self._process.stdout.readline())


async def serve(contender):
    calls = asyncio.StreamReader()
    protocol = asyncio.StreamReaderProtocol(calls)
    await asyncio.get_running_loop().connect_read_pipe(lambda: protocol, sys.stdin)
    async for line in calls:
        name, *arguments = json.loads(line)
        print(json.dumps(await getattr(contender, name)(*arguments)), flush=True)
    await contender.kill()
    print(flush=True)


if __name__ == "__main__":
    logging.disable(logging.ERROR)
    uvloop.run(serve(globals()[sys.argv[1]]()))
