"""Signs a manager's value of a subject's T (§3.3), and combines those of several managers."""

from collections.abc import Sequence
from hashlib import blake2b
from math import inf, isclose
from statistics import median_low
from struct import Struct
from typing import NamedTuple

import msgpack

from protocols.identity import SIGNATURE_BYTES, Identity, peer_id, verify
from protocols.models.evidence import in_order
from protocols.reasons import Reason, Refused
from protocols.records.history_set import HistorySet

LEAST = 1.0  # the T of a peer that nobody has praised
MOST = 1e12  # far above any honest T; sums of values this large stay finite

_BODY = Struct(">32s16sd")  # the manager's public key, the basis, T
_AGREED = 1e-9


class Result(NamedTuple):
    basis: bytes  # names the ratings of the subject that it was computed from
    trust: float


def basis_of(histories: HistorySet, shut_out: frozenset[str] = frozenset()) -> bytes:
    """Also names the raters that were left out, here and upstream."""

    def digest() -> bytes:
        said = in_order([(rater, held.ratings, held.mean) for rater, held in histories.items()])
        return blake2b(msgpack.packb([*said, *sorted(shut_out)]), digest_size=16).digest()

    return histories.derive((basis_of, shut_out), digest)


def sign_result(manager: Identity, key: bytes, result: Result) -> bytes:
    """Signs for `key`, whose ID stands for the network, the subject and the context."""
    body = _BODY.pack(manager.public, *result)
    return body + manager.sign(_message(key, body))


def open_result(raw: bytes, manager: bytes, key: bytes) -> Result:
    """Checks that the peer with the ID `manager` signed this for `key`."""
    if len(raw) != _BODY.size + SIGNATURE_BYTES:
        raise Refused(Reason.MALFORMED_MESSAGE)
    body, signature = raw[: _BODY.size], raw[_BODY.size :]
    public, basis, trust = _BODY.unpack(body)
    if not LEAST <= trust <= MOST:
        raise Refused(Reason.MALFORMED_MESSAGE)
    if peer_id(public) != manager or not verify(public, signature, _message(key, body)):
        raise Refused(Reason.BAD_SIGNATURE)
    return Result(basis, trust)


def median(values: Sequence[float], managers: int, missing: float = LEAST) -> float:
    """Counts all the managers, so that a minority decides nothing even if the rest are silent."""
    return median_low([*values, *[missing] * (managers - len(values))])


def settled(values: Sequence[float], managers: int) -> bool:
    """Tells whether the median stands, whatever the remaining managers might say."""
    low, high = median(values, managers), median(values, managers, inf)
    return 2 * len(values) > managers and isclose(low, high, rel_tol=_AGREED)


def _message(key: bytes, body: bytes) -> bytes:
    return b"trustnode fctrust 1" + key + body
