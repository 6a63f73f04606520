"""Defines the types of fields in requests and answers, and how the API describes them."""

from typing import Annotated, Literal

from msgspec import Meta

from protocols.limits import MAX_CONTEXT_BYTES, MAX_SUBJECT_BYTES, MAX_TIME
from protocols.records.ratings import CAUSES

OPEN_MEANS = "it has no key, so anyone who reaches a member can read all ratings, and add more"


def about(meaning: str | None = None, **rules: object) -> Meta:
    """Describes a field. The `rules` are JSON Schema's, and it is the node that enforces them."""
    return Meta(description=meaning, extra_json_schema=rules)


Count = Annotated[int, about(minimum=0)]
Share = Annotated[float, about(minimum=0, maximum=1)]
Time = Annotated[float, about("Unix seconds", format="double", minimum=0, maximum=MAX_TIME)]
PeerId = Annotated[str, about("A peer ID", pattern="^[0-9a-fA-F]{40}$")]
Subject = Annotated[str, about(f"Any text of up to {MAX_SUBJECT_BYTES} bytes", minLength=1)]
Context = Annotated[str, about(f"The kind of service, up to {MAX_CONTEXT_BYTES} bytes")]
Cause = Annotated[str, about("Why it was rated so", enum=list(CAUSES))]
Complete = Annotated[bool, about("False if ratings may exist that could not be fetched")]
ListName = Annotated[Literal["allow", "deny"], about(type="string")]
