"""Offers Node's methods as routes. Where the arguments agree, the method is the route."""

import asyncio
from typing import Annotated, Any, Literal, TypedDict, get_args, get_type_hints

from msgspec import UNSET, defstruct, to_builtins

from protocols.drain.evidence import Evidence
from protocols.errors import InvalidInput
from protocols.records.ratings import DEFAULT_CONTEXT
from trustnode.answers import Strategy, Trust
from trustnode.api.routing import FEW, Arguments, Routes
from trustnode.blocklists.lists import ALLOW, MAX_NOTE, ListEntry
from trustnode.blocklists.subscriptions.subscriptions import Subscription
from trustnode.catalogue import ModelInfo, catalogue
from trustnode.fields import Context, Count, ListName, PeerId, Subject, Time, about
from trustnode.node.node import Node
from trustnode.node.ratings.reporting import Imported
from trustnode.ratings_file.own import PastRating

routes = Routes()
routes.add("GET /v1/status")(Node.status)
routes.add("GET /v1/peers")(Node.peers)
routes.add("POST /v1/report", body="Rating")(Node.report)
routes.add("POST /v1/retract", body="Retraction")(Node.retract)
routes.add("GET /v1/ratings")(Node.ratings)
routes.add("POST /v1/history", body="Topic")(Node.history)
routes.add("GET /v1/friends")(Node.friends)
routes.add("POST /v1/blocked", body="Suspect")(Node.blocked)
routes.add("GET /v1/evidence")(Node.evidence)
routes.add("POST /v1/unblock")(Node.unblock)
routes.add("POST /v1/standing")(Node.standing)
routes.add("GET /v1/subscriptions", name="list_subscriptions")(Node.subscriptions)
routes.add("POST /v1/subscriptions", body="NewSubscription")(Node.subscribe)

Entries = list[ListEntry]
Brief = Annotated[bool, about("Return only the target's entries")]
Names = Annotated[dict[str, str], about("By peer ID")]

# Unlike a TypedDict, it refuses a misspelled field.
StrictRating: Any = defstruct(
    "PastRating",
    [
        (name, kind) if name in PastRating.__required_keys__ else (name, get_args(kind)[0], UNSET)
        for name, kind in get_type_hints(PastRating, include_extras=True).items()
    ],
    bases=(Arguments,),
)


class Question(Arguments, kw_only=True):
    model: Annotated[str, about("A name from /v1/models; by default, the node's")] | None = None
    parameters: Annotated[dict[str, Any], about("The model's numbers and texts")] = {}  # noqa: RUF012
    context: Context | None = None
    at: Time | None = None

    def keywords(self, node: Node) -> dict[str, Any]:
        context = DEFAULT_CONTEXT if self.context is None else self.context
        return {"model": node.model(self.model, self.parameters), "context": context, "at": self.at}


class NewEvidence(Evidence, frozen=True, kw_only=True, forbid_unknown_fields=True):
    until: Time | None = None  # in a request, null means absent


class Published(TypedDict):
    published: Annotated[bool, about("If not, the node delivers it when it can")]


class Vouches(Published):
    vouched: list[PeerId]


@routes.add("POST /v1/trust", body="Question")
async def trust(node: Node, subject: str, question: Question) -> Trust:
    """Returns how far to trust a subject, and why."""
    return await node.trust(subject, **question.keywords(node))


@routes.add("POST /v1/assess")
async def assess(node: Node, subject: str, question: Question) -> dict[str, Any]:
    """Answers as `trustnode trust --json` does: why an address is blocked, and a Trust."""
    model = node.model(question.model, question.parameters)
    return await node.assess(subject, model=model, context=question.context, at=question.at)


@routes.add("POST /v1/rank", body="Candidates")
async def rank(node: Node, subjects: list[str], question: Question) -> list[Trust]:
    """Returns the trust in each subject, best first."""
    return await node.rank(subjects, **question.keywords(node))


@routes.add("POST /v1/choose", body="Choice")
async def choose(
    node: Node, subjects: list[str], question: Question, strategy: Strategy = "best"
) -> dict[Literal["subject"], Subject]:
    """Picks one of the subjects."""
    return {"subject": await node.choose(subjects, strategy=strategy, **question.keywords(node))}


@routes.add("GET /v1/models")
async def models() -> list[ModelInfo]:
    """Lists the trust models and their parameters."""
    return await asyncio.to_thread(catalogue)


@routes.add("POST /v1/import", body="Import")
async def import_ratings(
    node: Node, ratings: Annotated[list[StrictRating], FEW], dry_run: bool = False
) -> Imported:
    """Records past ratings, all or none, and each once. A dry run only counts them."""
    return await node.import_ratings(to_builtins(ratings), dry_run=dry_run)


@routes.add("POST /v1/revoke")
async def revoke(node: Node, id: PeerId) -> Published:
    """Ends this node's key for good. There is no way back, so `id` must name the node."""
    if id != node.id:
        raise InvalidInput("a node revokes only its own key, and that is not its ID")
    return {"published": await node.revoke()}


@routes.add("GET /v1/pins")
def list_pins(node: Node) -> list[PeerId]:
    """Lists the raters that you believe, with those that you vouch for."""
    return sorted(node.pinned)


@routes.add("POST /v1/pins")
def pin(node: Node, rater: str) -> list[PeerId]:
    """Believes a rater."""
    node.pin(rater)
    return sorted(node.pinned)


@routes.add("DELETE /v1/pins")
def unpin(node: Node, rater: str) -> list[PeerId]:
    """Stops believing a rater, and vouching for it."""
    node.unpin(rater)
    return sorted(node.pinned)


@routes.add("GET /v1/vouches")
def list_vouches(node: Node) -> list[PeerId]:
    """Lists the raters that you vouch for."""
    return sorted(node.vouched)


@routes.add("POST /v1/vouches")
async def vouch(node: Node, rater: str) -> Vouches:
    """Pins a rater in public."""
    return {"published": await node.vouch(rater), "vouched": sorted(node.vouched)}


@routes.add("DELETE /v1/vouches")
async def unvouch(node: Node, rater: str) -> Vouches:
    """Withdraws a vouch."""
    return {"published": await node.unvouch(rater), "vouched": sorted(node.vouched)}


@routes.add("POST /v1/accept")
async def accept(node: Node, rater: str) -> dict[Literal["accepted"], Count]:
    """Lets in a friend's bans that were held as a flood, and counts them."""
    return {"accepted": await node.accept(rater)}


@routes.add("GET /v1/names")
def list_names(node: Node) -> Names:
    """Returns your names for peers."""
    return node.names


@routes.add("POST /v1/names")
def set_name(node: Node, rater: str, name: str) -> Names:
    """Names a peer."""
    node.name(rater, name)
    return node.names


@routes.add("DELETE /v1/names")
def remove_name(node: Node, rater: str) -> Names:
    """Forgets a peer's name."""
    node.name(rater, None)
    return node.names


@routes.add("GET /v1/id")
def identify(node: Node, rater: str) -> dict[Literal["id"], PeerId]:
    """Returns the peer ID that a name or some digits stand for."""
    return {"id": node.id_of(rater)}


@routes.add("GET /v1/lists")
def list_entries(node: Node, list: ListName | None = None, target: str | None = None) -> Entries:
    """Returns the entries of the allow and deny lists: all, or those of one `list` or `target`."""
    entries = node.lists if target is None else node.entries_of(target)
    return [entry for entry in entries if list in (None, entry.list)]


@routes.add("POST /v1/lists", body="NewEntry", in_query=["brief"])
def put_entry(
    node: Node,
    list: ListName,
    target: str,
    note: Annotated[str, about("Why; it stays on this node", maxLength=MAX_NOTE)] = "",
    expires: float | None = None,
    brief: Brief = False,
) -> Entries:
    """Puts a subject, an address or a range on a list, and returns the entries of both lists."""
    made = (node.allow if list == ALLOW else node.deny)(target, note=note, expires=expires)
    return made if brief else node.lists


@routes.add("DELETE /v1/lists")
def remove_entry(
    node: Node, target: str, list: ListName | None = None, brief: Brief = False
) -> Entries:
    """Takes a target off the lists, or off the one `list`, and returns the entries that remain."""
    node.unlist(target, only=list)
    return [] if brief else node.lists


@routes.add("POST /v1/honest")
async def record_honest(node: Node, addresses: list[str]) -> dict[Literal["recorded"], Count]:
    """Spares IP addresses that dealt honestly with you the block of their range."""
    await node.record_honest(addresses)
    return {"recorded": len(addresses)}


@routes.add("POST /v1/evidence")
async def record_evidence(node: Node, evidence: NewEvidence) -> dict[str, Any]:
    """Keeps the evidence of a ban, on this node alone. The same evidence counts once."""
    await node.record_evidence(evidence)
    return {}


@routes.add("DELETE /v1/subscriptions")
async def unsubscribe(node: Node, source: str) -> list[Subscription]:
    """Drops the subscription with this source or name, and returns those that are left."""
    await node.unsubscribe(source)
    return await node.subscriptions()
