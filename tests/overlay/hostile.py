"""Ways in which a node of the simulated network turns hostile."""

from overlay.dht.routing import closest
from overlay.transport.contact import Contact
from protocols.records.keys import NO_STATEMENTS, digest_of
from protocols.records.statement import TAG_BYTES, tag_of
from protocols.wire import messages as m
from tests.overlay.simulation import PORT, peer


def answer(node, kind, reply):
    """It answers every request of this kind alike."""
    peer(node).rpc.handle(kind, lambda asker, request: reply)


def ignore(node, kind):
    peer(node).rpc.handle_later(kind, lambda asker, request, respond: None)


def serve(node, raws, summary=None):
    """Under every key it shows these statements, and it claims to store what it is sent."""
    rpc, held = peer(node).rpc, {tag_of(raw): raw for raw in raws}
    tags = sorted(held)
    digest, count = summary or (digest_of(tags), len(tags))

    def find_value(asker, request):
        share = [] if request.share is None else raws[:3]
        return m.FindValueReply(
            peer(node).table.referrals(asker, request.key), digest, count, share
        )

    def get(asker, request):
        page = next(m.pages(held[tag] for tag in request.tags))
        return m.GetReply(len(page), page)

    rpc.handle(m.FindValueRequest, find_value)
    rpc.handle(m.CheckRequest, lambda asker, request: m.CheckReply([digest] * len(request.keys)))
    rpc.handle(m.GetRequest, get)
    answer(node, m.TagsRequest, m.TagsReply(tags))
    answer(node, m.ReportRequest, m.ReportReply(None, b""))
    answer(node, m.OfferRequest, m.OfferReply([]))


def withhold(node):
    serve(node, [], (NO_STATEMENTS, 0))


def page_for_ever(node):
    def tags(asker, request):
        start = int.from_bytes(request.low)
        return m.TagsReply([(start + n).to_bytes(TAG_BYTES) for n in range(m.TAGS_PER_PAGE)])

    serve(node, [], (b"x" * 16, 2**40))
    peer(node).rpc.handle(m.TagsRequest, tags)


def stall(node):
    serve(node, [b"bait"])
    ignore(node, m.GetRequest)


def refer(router, contacts_for):
    """It answers lookups with these contacts, and says it holds nothing."""

    def wires(request):
        return [contact.wire for contact in contacts_for(request.key)]

    router.rpc.handle(m.FindNodeRequest, lambda asker, request: m.ContactsReply(wires(request)))
    router.rpc.handle(
        m.FindValueRequest,
        lambda asker, request: m.FindValueReply(wires(request), NO_STATEMENTS, 0, []),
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
