"""What each mechanism of vantage earns: python -m tests.bench.ablation [RATINGS_FILE]

Each is taken out in turn. The model is then backtested on the file, and run with three seeds under
the attack that the mechanism answers.

A mechanism stays if it earns 0.003 of AUC on Bitcoin OTC, two points under some attack, or one of
the rules in docs/models.md. Three earn less, and stay. Without second-hand subjects or the weight
for bad dealings, an attack takes the market down to 82% or below. Without the step for providers,
one friend's swarm outvotes all the other friends. The rules alone pay for CLEAR_MARGIN and
NEUTRAL_WEIGHT (rule 5), MIN_FRESHNESS and MAX_PRIOR (rule 3), the crowd's forgiven miss (rule 4)
and DISSENTERS (rule 1).
"""

from concurrent.futures import ProcessPoolExecutor
from contextlib import AbstractContextManager, nullcontext
from math import inf
from statistics import fmean
from typing import Any
from unittest.mock import patch

from protocols.models.vantage import constants, credibility, profile, steps
from tests.bench.ratings import ratings
from trustnode.lab.backtest import backtest
from trustnode.lab.market import Market
from trustnode.lab.market.scenario import SCENARIOS

Removal = AbstractContextManager[Any]


def silenced(step: int) -> Removal:
    def groups(*arguments: Any) -> steps.RaterGroups:
        found = whole(*arguments)
        found.steps[step].clear()
        return found

    whole = steps._groups
    return patch.object(steps, "_groups", groups)


def lies_ignored() -> Removal:
    whole = steps._groups
    return patch.object(steps, "_groups", lambda *arguments: whole(*arguments)._replace(lies=0.0))


def new_names_ignored() -> Removal:
    async def gather(self: profile.ViewerProfile, *arguments: Any) -> None:
        await whole(self, *arguments)
        self.new_names.clear()

    whole = profile.ViewerProfile.gather
    return patch.object(profile.ViewerProfile, "gather", gather)


REMOVALS: dict[str, tuple[Removal, str | None]] = {
    "nothing": (nullcontext(), None),
    "fading by age": (patch.object(constants, "MIN_FRESHNESS", 1.0), None),
    "fading by newer raters": (patch.object(constants, "RATER_DECAY", 0.9999), None),
    "mood": (patch.object(constants, "MOOD_DAMPING", inf), None),
    "reciprocity": (patch.object(constants, "RECIPROCITY", 0.0), None),
    "learning of new names": (new_names_ignored(), "whitewashers"),
    "faith in the crowd": (patch.object(credibility, "faith_in_crowd", lambda *_: 1.0), "sybils"),
    "inverting what liars say": (lies_ignored(), "teasers"),
    "the viewer as a known subject": (patch.object(constants, "SLANDER", 0.0), "sybil-slander"),
    "more weight for bad dealings": (patch.object(constants, "BAD_DEALING", 1.0), "fronts"),
    "second-hand subjects": (patch.object(credibility, "second_hand", lambda *_: {}), "shadows"),
    "checking friends": (patch.object(credibility, "credibility", lambda *_: 1.0), "fronts"),
    "the step for agreeing raters": (silenced(1), "liars"),
    "the step for vouched raters": (silenced(2), "sybil-copy"),
    "the step for providers": (silenced(3), "sybil-copy"),
}


def measure(name: str) -> str:
    removal, attack = REMOVALS[name]
    with removal:
        scores = backtest(ratings(), ["vantage"], jobs=1)[0]
        line = f"{name:32}{scores['auc']:8.4f}{scores['auc_stranger']:10.4f}"
        if attack:
            runs = [Market(SCENARIOS[attack], "vantage", seed).run() for seed in range(3)]
            line += f"  {attack} {100 * fmean(run.metrics['success'] or 0 for run in runs):.1f}"
    return line


if __name__ == "__main__":
    print(f"{'without':32}{'auc':>8}{'stranger':>10}  good downloads in %")
    with ProcessPoolExecutor() as pool:
        for line in pool.map(measure, REMOVALS):
            print(line, flush=True)
