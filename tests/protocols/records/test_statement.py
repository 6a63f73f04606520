from itertools import permutations
from math import nan
from types import SimpleNamespace

import msgpack
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from overlay.store.database import Database
from overlay.store.notes import Notes
from overlay.store.replicas import Candidate, ReplicaStore
from protocols.identity import Identity, work_of
from protocols.limits import MAX_STATEMENT_BYTES, STATEMENT_LIFETIME
from protocols.reasons import Refused
from protocols.records.chain import Run
from protocols.records.history import EMPTY, Frame
from protocols.records.keys import key_of
from protocols.records.statement import Verifier, pack_history, parse, sign, unpack_history
from protocols.records.validation import follows, possible
from protocols.wire.messages import ROOM

NOW = 1_800_000_000.0
RATER = Identity(bytes(range(32)))

scores = st.one_of(st.sampled_from([0.0, 1.0, 0.5]), st.floats(0, 1))
ratings = st.lists(st.tuples(scores, st.floats(-100, 1e5)), min_size=1, max_size=70)


def steps(pairs):
    """The history after each rating. A pause may be negative: a rating dated before the last."""
    histories, at = [EMPTY], 1e9
    for score, pause in pairs:
        at += pause
        histories.append(histories[-1].extend(score, at))
    return histories[1:]


def signed(history, subject="bob", context="default", rater=RATER, now=NOW):
    return sign(rater, "main", subject, context, history, now)


def refusal(raw, network="main", work=0, now=NOW):
    with pytest.raises(Refused) as caught:
        Verifier(network, work).open(raw, now)
    return caught.value.reason


@given(ratings)
def test_every_real_history_is_accepted_and_survives_the_wire(pairs):
    history = steps(pairs)[-1]
    statement = signed(history)
    assert Verifier("main", 0).open(statement.raw, NOW) == statement == parse(statement.raw)
    assert unpack_history(pack_history(history)) == history


@given(ratings, st.data())
def test_a_history_follows_from_each_of_its_pasts(pairs, data):
    histories = steps(pairs)
    past = data.draw(st.sampled_from(histories))
    assert follows(past, histories[-1])
    assert follows(histories[-1], past) == (past is histories[-1])


@given(ratings, st.integers(1, 8), st.data())
def test_turning_a_past_rating_around_is_caught(pairs, gap, data):
    place = data.draw(st.integers(0, len(pairs) - 1))
    score, pause = pairs[place]
    rewritten = [*pairs[:place], (float(score < 0.5), pause), *pairs[place + 1 :]]
    old, new = steps(pairs)[-1], steps(rewritten + [(1.0, 60.0)] * gap)[-1]
    assert not follows(old, new)


def test_the_longest_statement_fits_a_datagram():
    history = steps([(float(n % 2), 1.5**n % 1e4) for n in range(400)])[-1]
    history = history._replace(ratings=2**32 - 1, chain=history.chain._replace(reversals=2**32 - 2))
    assert (len(history.chain.runs), len(history.frames)) == (15, 16)
    size = len(signed(history, "s" * 256, "c" * 64).raw) + 12  # and a sixteenth run
    assert size + 3 <= ROOM < MAX_STATEMENT_BYTES


BASE = steps([(1.0, 60), (1.0, 60), (0.0, 60), (1.0, 60)])[-1]
RUNS, FRAMES = BASE.chain.runs, BASE.frames


@pytest.mark.parametrize(
    "change",
    [
        {"ratings": 400},
        {"score": nan},
        {"score": 0.0},
        {"place": 2.0},
        {"chain": BASE.chain._replace(reversals=0)},
        {"chain": BASE.chain._replace(reversals=9)},
        {"chain": BASE.chain._replace(runs=(RUNS[0]._replace(length=50), *RUNS[1:]))},
        {"chain": BASE.chain._replace(runs=(RUNS[0], RUNS[1]._replace(start=5.0), RUNS[2]))},
        {"chain": BASE.chain._replace(runs=(Run(True, 4, BASE.first),), reversals=0)},
        {"frames": (FRAMES[0]._replace(total=7.0), *FRAMES[1:])},
        {"frames": (FRAMES[0]._replace(start=nan), *FRAMES[1:])},
        {"frames": (FRAMES[1], FRAMES[0], *FRAMES[2:])},
        {
            "frames": (
                Frame(BASE.first, BASE.first, 1, 0, 0.0),
                FRAMES[1],
                Frame(*FRAMES[2][:3], 1, 1.0),
                FRAMES[3],
            )
        },
    ],
)
def test_an_impossible_history_is_refused_though_well_signed(change):
    assert possible(BASE)
    assert refusal(signed(BASE._replace(**change)).raw) == "impossible_chain"


def test_each_kind_of_false_statement_has_its_reason():
    raw = signed(BASE).raw
    assert refusal(raw, network="other") == "bad_signature"
    assert refusal(raw, work=work_of(RATER.public) + 1) == "identity_work"
    assert refusal(raw, now=NOW - 601) == "future"
    assert refusal(raw, now=NOW + STATEMENT_LIFETIME) == "expired"
    assert refusal(raw[:1] + b"\x02" + raw[2:]) == "statement_version"
    assert refusal(signed(BASE, RATER.name).raw) == "self_rating"
    assert refusal(signed(BASE, "ip:::FFFF:1.2.3.4").raw) == "malformed_statement"
    assert refusal(signed(BASE, "").raw) == "malformed_statement"


def test_a_key_for_which_anyone_can_sign_is_refused():
    neutral = b"\1" + bytes(31)  # with this signature, OpenSSL accepts every message
    anyone = SimpleNamespace(public=neutral, name="anyone", sign=lambda _: neutral + bytes(32))
    assert refusal(signed(EMPTY.extend(1.0, NOW), rater=anyone).raw) == "bad_signature"


def test_no_bit_of_a_statement_can_be_changed():
    raw = signed(BASE).raw
    for bit in range(len(raw) * 8):
        assert refusal((int.from_bytes(raw) ^ 1 << bit).to_bytes(len(raw)))


anything = st.recursive(
    st.none() | st.integers(-(2**63), 2**64 - 1) | st.floats() | st.binary() | st.text(),
    lambda inner: st.lists(inner) | st.dictionaries(st.text(), inner),
    max_leaves=4,
)


@given(st.integers(0, 11), anything, st.binary(max_size=300))
def test_the_decoder_only_ever_refuses(place, value, noise):
    fields = msgpack.unpackb(signed(BASE).raw[:-64])
    fields[place] = value
    for body in (msgpack.packb(fields), msgpack.packb(value), noise, b"\xdd\xff\xff\xff\xff"):
        assert refusal(body + bytes(64))


@settings(max_examples=25)
@given(ratings, st.randoms(use_true_random=False))
def test_merging_is_independent_of_order_and_repetition(tmp_path_factory, pairs, random):
    other = Identity(bytes(32))
    forks = [steps(pairs)[-1], steps([(0.0, 1.0), *pairs[1:]])[-1], steps(pairs)[len(pairs) // 2]]
    statements = [signed(history) for history in forks] + [signed(forks[0], rater=other)]
    statements.append(signed(forks[0], now=NOW - 5))
    database = Database(tmp_path_factory.mktemp("merge") / "store.db")
    replicas, key, digests = (
        ReplicaStore(database, Notes(database), 2**30),
        key_of("main", "subject", statements[0]),
        set(),
    )
    for place, order in enumerate(random.sample(list(permutations(statements)), 6)):
        replica = key._replace(id=bytes([place]) * 20)
        for statement in [*order, *random.choices(order, k=3)]:
            replicas.admit([Candidate(replica, statement, settles_forks=True)], NOW)
        digests.add(replicas.listing(replica.id, NOW).digest)
        assert parse(replicas.get(replica.id, RATER.name)).history.ratings == len(pairs)
    database.close()
    assert len(digests) == 1
