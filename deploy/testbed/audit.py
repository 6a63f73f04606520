"""Runs on a host: a newcomer with an empty store counts what the network still has.

Takes JSON with `node` (keywords of Node), `context` and `subjects`. Prints, for each subject, how
many ratings each rater's statement holds.
"""

import asyncio
import json
import sys
from dataclasses import dataclass
from tempfile import TemporaryDirectory
from typing import Any

from trustnode import Model, Node, Verdict, View

_AT_ONCE = 32


@dataclass(frozen=True)
class Census(Model):
    name = "census"

    async def evaluate(self, view: View, subject: str) -> Verdict:
        histories = await view.about(subject)
        return Verdict(0.5, 0, {"terms": {rater: it.ratings for rater, it in histories.items()}})


async def audit(node: dict[str, Any], context: str, subjects: list[str]) -> dict[str, Any]:
    found = {}
    with TemporaryDirectory() as directory:
        async with Node(directory, client=True, **node) as newcomer:
            for first in range(0, len(subjects), _AT_ONCE):
                batch = subjects[first : first + _AT_ONCE]
                for trust in await newcomer.rank(batch, model=Census(), context=context):
                    found[trust.subject] = trust.explanation["terms"]
    return found


if __name__ == "__main__":
    print(json.dumps(asyncio.run(audit(**json.load(sys.stdin)))))
