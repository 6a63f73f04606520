from random import Random

from protocols.addresses import network_of, subject_of
from trustnode.bittorrent.gate import Gate
from trustnode.blocking.lists import ALLOW, DENY, Entry
from trustnode.blocking.ruling import Ruling


async def test_the_narrowest_entry_decides_and_then_the_rulings():
    random = Random(0)

    def some_ranges():
        texts = [f"1.0.0.{random.randrange(64)}/{random.randint(27, 32)}" for _ in range(4)]
        return list(map(network_of, texts))

    for _ in range(50):
        listed = {network: random.choice([ALLOW, DENY]) for network in some_ranges()}
        ruled = some_ranges()
        gate = Gate(lambda: 1.0)
        await gate.set_lists([Entry(kind, subject_of(one)) for one, kind in listed.items()])
        await gate.replace([Ruling(subject_of(one), True, "rated bad") for one in ruled], 0.0)
        closed = [n for span in gate.closed().spans() for n in range(span.first, span.last + 1)]
        expected = []
        for address in network_of("1.0.0.0/26"):
            entries = sorted((one.prefixlen, listed[one]) for one in listed if address in one)
            is_out = entries[-1][1] == DENY if entries else any(address in one for one in ruled)
            assert (gate.reason(str(address)) is not None) == is_out
            expected += [int(address)] * is_out
        assert sorted(closed) == expected
