"""Fuzz what peers send: datagrams, messages inside a link, and signed records. Nothing may crash.

pip install atheris
python -m tests.fuzz.wire -max_total_time=60 -malloc_limit_mb=64
"""

import asyncio
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

import atheris

with atheris.instrument_imports(include=["protocols", "overlay"]):
    from protocols.limits import MAX_DATAGRAM
    from protocols.membership.community import Community
    from protocols.membership.records import make_claim, parse_member_record
    from protocols.reasons import Reason, Refused
    from protocols.records.opinions import Opinion, opinion_of
    from protocols.records.page import PREFIX, VOUCHES, opinions_in, page_domain, sign_page
    from protocols.records.retraction import as_said, standing
    from protocols.records.statement import Verifier, _domain, sign
    from protocols.records.validation import follows
    from protocols.wire import messages as m
    from protocols.wire.packets import MAX_PLAINTEXT, open_introduction
    from tests.overlay.simulation import Net, VirtualLoop, key_for, peer
    from tests.protocols.membership import signing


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
        taken_back = samples[1].history._replace(withdrawn_good=1, withdrawn_bad=1)
        samples.append(sign(rater, "main", "bob", "default", taken_back, net.now()))
        opinions = {("default", "ip:203.0.113.7"): Opinion(int(net.now()), 0.0, 1.0, "drain")}
        pages = [
            sign_page(rater, "main", 2, net.now(), opinions),
            sign_page(rater, "main", VOUCHES[1], net.now(), vouches=[rater.name]),
        ]
        ticket = signing.ticket("ann")
        records = [signing.owner("ann"), ticket, signing.admit("bob", ticket, "ann")]
        records += [signing.cancel(ticket, "ann"), signing.expel("bob", "ann")]
        link = target.links.by_address[sender.me.address]

        def statement(body):  # well signed, so that the checks behind the signature are reached
            raw = body + rater.sign(_domain("main") + body)
            history = Verifier("main", 0).open(raw, net.now()).history
            for sample in samples:
                follows(sample.history, history)
                follows(history, sample.history)
            opinion_of(standing(history))
            opinion_of(as_said(history))

        def page(body):
            raw = body + rater.sign(page_domain("main") + body)
            if raw.startswith(PREFIX):
                opinions_in([Verifier("main", 0).open_record(raw, net.now())])

        entries = [
            lambda data: target.links.receive(data[: MAX_DATAGRAM + 1], ("48.0.0.1", 1)),
            lambda data: target.rpc.on_message(link, data[:MAX_PLAINTEXT]),
            lambda data: open_introduction(data, bytes(32)),
            statement,
            page,
            lambda data: data and m.unpack_reply(data[1:], requests[data[0] % len(requests)]),
            lambda data: Community([*records, parse_member_record(data)]),
        ]

        async def check(data):
            with suppress(Refused):
                entries[data[0] % len(entries)](data[1:])
            await asyncio.sleep(0.001)
            assert not errors, errors

        requests = [
            m.FindValueRequest(key, bytes(16), 0.0, 0),
            m.ReportRequest(samples[0].raw, 0, [0] * 8),
            m.NewsRequest(0),
            m.FindNodeRequest(key),
            m.CheckRequest([key]),
            m.TagsRequest(key, bytes(8), b"\xff" * 8),
            m.GetRequest(key, [bytes(8)]),
            m.StoreRequest(True, [samples[1].raw]),
            m.StoreRequest(False, [pages[0].raw]),
            m.OfferRequest([(key, bytes(16), 1)]),
            m.ProbeRequest(bytes(13), 0, bytes([48, 0, 0, 1, 0, 1]), 7468),
            m.AnnounceRequest(1),
            m.SolvedRequest(key),
            m.PingRequest(),
            m.KnockRequest(bytes(8), Reason.SHUT_OUT),
            m.MemberTagsRequest([bytes(8)] * 64, bytes(8)),
            m.MemberGetRequest([ticket.tag]),
            m.ClaimRequest(ticket.raw, make_claim(ticket, signing.who("key"), sender.identity)),
            m.LastSeenRequest([key]),
            m.SeenRequest(),
            m.PeersRequest([bytes([10, 0, 0, 1, 0, 1])], bytes([11, 0, 0, 1, 0, 1])),
        ]
        replies = [  # to the first requests
            m.FindValueReply([sender.me.wire], bytes(16), 1, [samples[0].raw]),
            m.ReportReply(Reason.CONFLICT, samples[1].raw),
            m.NewsReply(1, True, [(key, 1)]),
        ]
        seeds = [b"\0" + packet for packet in packets[:8]]
        seeds += [b"\1" + m.pack(1, message) for message in requests]
        seeds += [b"\5" + bytes([n]) + m.pack(1, reply) for n, reply in enumerate(replies)]
        seeds += [b"\3" + sample.raw[:-64] for sample in samples]
        seeds += [b"\4" + one.raw[:-64] for one in pages]
        seeds += [b"\6" + record.raw for record in records]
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
