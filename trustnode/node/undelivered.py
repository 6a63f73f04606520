"""Why a rating was not delivered, in the words of a Receipt."""

from protocols.reasons import Reason

_WORDS = {
    Reason.PRIVATE: "it is private, and stays here until you publish a rating of the subject",
    Reason.NO_MANAGER: "no manager is in reach",
    Reason.FUTURE: "the managers find it dated in the future: check this machine's clock",
    Reason.CLOCK_BEHIND: "the managers find this machine's clock over a day behind",
    Reason.EXPIRED: "the managers find this machine's clock far behind",
    Reason.OWN_CLOCK: "this machine's clock disagrees with its peers'",
    Reason.TOO_MANY_RATERS: "the subject already has as many raters as its managers keep",
    Reason.QUOTA: "the managers' stores are at their quota",
    Reason.STORE_FAILED: "the managers cannot write to their disks",
    Reason.RATE_LIMITED: "the managers limit how fast this address may send",
    Reason.IDENTITY_WORK: "the managers demand more identity work than this key carries",
    Reason.TIMEOUT: "the managers stopped answering",
    Reason.CONFLICT: "the managers hold another history of ours",
}


def in_words(reason: Reason, diagnosis: str | None) -> str:
    """The `diagnosis` says why the node is alone."""
    words = _WORDS.get(reason, f"the managers refused it ({reason})")
    return f"{words}: {diagnosis}" if reason is Reason.NO_MANAGER and diagnosis else words
