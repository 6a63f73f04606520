"""Ways in which a node of the simulated network turns hostile."""

from overlay.dht.routing import closest
from overlay.transport.contact import Contact
from protocols.records.keys import NO_STATEMENTS, digest_of
from protocols.records.statement import TAG_BYTES, tag_of
from protocols.wire.messages import TAGS_PER_PAGE, Op, pages, split
from tests.overlay.simulation import PORT, peer


def serve(node, raws, summary=None):
    """Under every key it shows these statements, and it claims to store what it is sent."""
    rpc, held = peer(node).rpc, {tag_of(raw): raw for raw in raws}
    tags = sorted(held)
    summary = summary or (digest_of(tags), len(tags))

    def get(asker, respond, key, blob):
        page = next(pages(held[tag] for tag in split(blob, TAG_BYTES)))
        return len(page), page

    peer(node).dht.summarise = lambda key: summary
    peer(node).dht.share = lambda key, number, held: raws[:3]
    rpc.handle(Op.CHECK, lambda asker, respond, keys: (summary[0] * (len(keys) // 20),))
    rpc.handle(Op.TAGS, lambda asker, respond, key, low, high: (b"".join(tags),))
    rpc.handle(Op.GET, get)
    rpc.handle(Op.REPORT, lambda *anything: (b"", b""))
    rpc.handle(Op.OFFER, lambda asker, respond, blob: (b"",))


def withhold(node):
    serve(node, [], (NO_STATEMENTS, 0))


def page_for_ever(node):
    def tags(asker, respond, key, low, high):
        start = int.from_bytes(low)
        return (b"".join((start + n).to_bytes(TAG_BYTES) for n in range(TAGS_PER_PAGE)),)

    serve(node, [], (b"x" * 16, 2**40))
    peer(node).rpc.handle(Op.TAGS, tags)


def stall(node):
    serve(node, [b"bait"])
    peer(node).rpc.handle(Op.GET, lambda *anything: None)


def refer(router, contacts_for):
    """It answers lookups with these contacts, and says it holds nothing."""
    router.rpc.handle(
        Op.FIND,
        lambda asker, respond, key, *rest: (
            [contact.wire for contact in contacts_for(key)],
            NO_STATEMENTS,
            0,
        ),
    )


def phantoms(net):
    """Nodes that do not exist, closer to the key than any that does."""
    return lambda key: [
        Contact(key[:16] + net.random.randbytes(4), (f"47.{n}.{net.random.randrange(256)}.1", PORT))
        for n in range(10)
    ]


def ways_to_mislead(net, liars):
    """For `refer`: whom these routers name, by the attack's name."""
    gang = {router.me.long_id: router.me for router in liars}
    invent = phantoms(net)

    def accomplices(key):
        return closest(gang, int.from_bytes(key), 10)

    return {
        "accomplices": accomplices,
        "nobody": lambda key: [],
        "phantoms": invent,
        "some of each": lambda key: accomplices(key)[:4] + invent(key)[:6],
    }
