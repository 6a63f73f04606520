"""Fuzz what peers send: datagrams, messages inside a link, and statements. Nothing may crash.

pip install atheris
python -m tests.fuzz.wire -max_total_time=60 -malloc_limit_mb=64
"""

import asyncio
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

import atheris
import msgpack

with atheris.instrument_imports(include=["protocols", "overlay"]):
    from protocols.limits import MAX_DATAGRAM
    from protocols.reasons import Refused
    from protocols.records.statement import Verifier, _domain
    from protocols.records.validation import follows
    from protocols.wire.messages import Op
    from protocols.wire.packets import MAX_PLAINTEXT, open_introduction
    from tests.overlay.simulation import Net, VirtualLoop, key_for, peer


async def start(directory):
    net, packets = Net(Path(directory), 0), []
    net.tap = lambda packet, source, target: packets.append(packet)
    sender, target = await net.grow(2)
    await sender.report("bob", 1.0)
    net.tap, net.loss = lambda *anything: None, 1.0
    return net, packets, peer(sender), peer(target)


def main():
    loop, errors = VirtualLoop(), []
    loop.set_exception_handler(lambda loop, context: errors.append(context))
    with tempfile.TemporaryDirectory() as directory, tempfile.TemporaryDirectory() as corpus:
        net, packets, sender, target = loop.run_until_complete(start(directory))
        rater, key = net.identity(), key_for("bob").id
        samples = [net.statement("bob", [n % 3 / 2 for n in range(k)], rater) for k in (1, 5, 60)]
        link = target.links.by_address[sender.me.address]

        def statement(body):  # well signed, so that the checks behind the signature are reached
            raw = body + rater.sign(_domain("main") + body)
            history = Verifier("main", 0).open(raw, net.now()).history
            for sample in samples:
                follows(sample.history, history)
                follows(history, sample.history)

        entries = [
            lambda data: target.links.receive(data[: MAX_DATAGRAM + 1], ("48.0.0.1", 1)),
            lambda data: target.rpc.on_message(link, data[:MAX_PLAINTEXT]),
            lambda data: open_introduction(data, bytes(32)),
            statement,
        ]

        async def check(data):
            with suppress(Refused):
                entries[data[0] % len(entries)](data[1:])
            await asyncio.sleep(0.001)
            assert not errors, errors

        messages = [
            (Op.FIND, 1, key, True),
            (Op.CHECK, 1, key),
            (Op.TAGS, 1, key, bytes(8), b"\xff" * 8),
            (Op.GET, 1, key, bytes(16)),
            (Op.REPORT, 1, samples[0].raw, 0, bytes(32)),
            (Op.STORE, 1, True, [samples[1].raw]),
            (Op.OFFER, 1, key + bytes(18)),
        ]
        seeds = [b"\0" + packet for packet in packets[:8]]
        seeds += [b"\1" + msgpack.packb(message) for message in messages]
        seeds += [b"\3" + sample.raw[:-64] for sample in samples]
        for number, seed in enumerate(seeds):
            (Path(corpus) / str(number)).write_bytes(seed)
        replaying = any(not argument.startswith("-") for argument in sys.argv[1:])
        atheris.Setup(
            sys.argv + ([] if replaying else [corpus]),
            lambda data: data and loop.run_until_complete(check(data)),
        )
        atheris.Fuzz()


if __name__ == "__main__":
    main()
