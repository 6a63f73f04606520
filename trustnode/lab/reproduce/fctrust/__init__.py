"""FCTrust §4.4."""

from functools import partial

from trustnode.lab.reproduce.fctrust import cost, error, success

EXPERIMENTS = [
    cost.iterations,
    success.failed_downloads,
    cost.messages,
    *(partial(success.successes, kind) for kind in success.ATTACKS),
    success.with_an_honest_copy_found,
    success.with_random_offers,
    error.liars,
    *(partial(error.colluders, share) for share in (0.02, 0.1)),
]
