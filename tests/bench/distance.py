"""Delay between any UDP programs on loopback, with no privilege.

A program at 127.0.0.1:PORT appears to the others at 127.0.0.2:PORT, which this process holds.
"""

import asyncio
import socket
import sys
from asyncio.subprocess import PIPE
from contextlib import asynccontextmanager, suppress

import uvloop

NEAR, FAR = "127.0.0.1", "127.0.0.2"


@asynccontextmanager
async def at_a_distance(port, delay):
    """Yields the far address of the program at this port. All who call it become far too."""
    command = sys.executable, "-m", __name__, str(port), str(delay)
    process = await asyncio.create_subprocess_exec(*command, stdin=PIPE, stdout=PIPE)
    await process.stdout.readline()
    try:
        yield f"{FAR}:{port}"
    finally:
        process.stdin.close()
        await process.wait()


async def relay(first_port, delay):
    loop, sockets = asyncio.get_running_loop(), {}

    def far_side(port):
        if port not in sockets:
            sockets[port] = udp = socket.socket(type=socket.SOCK_DGRAM | socket.SOCK_NONBLOCK)
            udp.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4 << 20)
            udp.bind((FAR, port))
            loop.add_reader(udp, carry, udp, port)
        return sockets[port]

    def carry(udp, port):
        with suppress(OSError):
            while True:
                packet, (_, sender) = udp.recvfrom(65_536)
                loop.call_later(delay, far_side(sender).sendto, packet, (NEAR, port))

    far_side(first_port)
    print(flush=True)
    await asyncio.to_thread(sys.stdin.read)


if __name__ == "__main__":
    uvloop.run(relay(int(sys.argv[1]), float(sys.argv[2])))
