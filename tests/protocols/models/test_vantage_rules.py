"""The six rules of common sense in docs/models.md, over many worlds, time scales and viewers."""

import re

import pytest

from protocols.limits import DAY
from tests.protocols.models.worlds import MONTH, NOW, VIEWERS, YEAR, worlds

any_viewer = pytest.mark.parametrize("viewer", [*VIEWERS, "misled"])
unmisled_viewer = pytest.mark.parametrize("viewer", VIEWERS)


@any_viewer
@pytest.mark.parametrize("truth", [0, 1])
def test_1_one_untied_identity_barely_moves_what_twenty_agree_on(viewer, truth):
    for world in worlds(viewer):
        world.attest("s", truth, world.random.choice([20, 20, 60]))
        before = world.value("s")
        for _ in range(6):
            age = world.random.choice([NOW, YEAR, DAY, 0, 0, -DAY])
            for _ in range(world.random.choice([1, 5])):
                world.rate("loud", "s", 1 - truth, age)
            assert -0.2 <= world.value("s") - before <= 0.15, world.label


@unmisled_viewer
@pytest.mark.parametrize("truth", [0, 1])
def test_1_nor_can_it_by_first_lying_about_everyone_that_the_viewer_knows(viewer, truth):
    for world in worlds(viewer):
        world.attest("s", truth)
        before = world.value("s")
        for peer in [*world.peers, "me"]:
            world.rate("loud", peer, peer in world.cheats, 0)
        world.rate("loud", "s", 1 - truth, 0)
        assert -0.2 <= world.value("s") - before <= 0.15, world.label


@unmisled_viewer
def test_1_several_raters_or_a_pinned_one_do_show_a_change_of_conduct(viewer):
    for world in worlds(viewer):
        for k in range(60):
            world.rate(f"customer{k}", "s", 1)
            world.rate(f"customer{k}", "t", 1)
        before = world.value("s")
        for k in range(8):
            world.rate(f"victim{k}", "s", 0, 0)
        world.ledger.pin("me", "friend")
        world.rate("friend", "t", 0, 0)
        assert world.value("s") < before - 0.15, world.label
        assert world.value("t") < 0.5, world.label


@any_viewer
def test_2_a_rating_never_moves_a_value_the_wrong_way(viewer):
    for world in worlds(viewer):
        subjects = [*world.random.sample(world.peers, 3), "s", "me"]
        for _ in range(40):
            subject = world.random.choice(subjects)
            raters = [*world.peers, "me", "me", "sybil0", "new", "other"]
            rater = world.random.choice([rater for rater in raters if rater != subject])
            score = world.random.choice([0, 0, 0.3, 0.49, 0.5, 0.52, 0.8, 1, 1])
            before = world.value(subject)
            world.rate(rater, subject, score, 0 if rater in world.peers else None)
            after = world.trust(subject)
            if all(one["rater"] != rater for one in after.explanation["left_out"]):
                moved = after.value - before if score >= 0.5 else before - after.value
                assert moved >= -1e-12, f"{world.label}: {rater} gave {subject} {score}"


@unmisled_viewer
@pytest.mark.parametrize("silence", [0, DAY, MONTH, YEAR, 10 * YEAR])
def test_3_a_good_record_stands_clear_above_none_and_a_bad_one_below(viewer, silence):
    for world in worlds(viewer, seeds=4):
        world.attest("good", 1)
        world.attest("bad", 0)
        good, unknown, bad = (world.value(name, silence) for name in ("good", "unknown", "bad"))
        assert 1 - good < 0.75 * (1 - unknown), world.label
        assert bad < unknown - 0.2, world.label


def test_3_a_run_of_luck_with_new_names_does_not_make_no_record_look_good():
    for world in worlds("new", seeds=2):
        for k in range(30):
            world.rate("me", f"newcomer{k}", 1)
        world.attest("good", 1)
        assert world.value("good") - world.value("unknown") > 0.035, world.label


@pytest.mark.parametrize("viewer", ["veteran", "pins"])
def test_3_many_tied_raters_outrank_one_stranger(viewer):
    for world in worlds(viewer):
        for k in range(10):
            world.rate("me", f"friend{k}", 1)
            world.rate(f"friend{k}", "praised", 1, world.random.uniform(0, min(world.span, YEAR)))
        for _ in range(50):
            world.rate("puppet", "accomplice", 1, 0)
        assert world.value("praised") > world.value("accomplice"), world.label


@unmisled_viewer
@pytest.mark.parametrize("praised_by", [0, 1, 20])
def test_4_one_bad_dealing_sinks_the_cheat_and_nobody_else(viewer, praised_by):
    for world in worlds(viewer):
        world.attest("good", 1)
        for k in range(praised_by):  # the same raters that praise the good one
            world.rate(f"good rater{k}", "rogue", 1)
        before = world.value("good")
        world.rate("me", "rogue", 0, 0)
        assert world.value("rogue") <= world.value("unknown") - 0.2, world.label
        assert before - world.value("good") <= 0.06, world.label


@pytest.mark.parametrize("reporter", ["me", "pinned", "provider"])
def test_4_who_only_reports_abuse_says_nothing_of_unknown_subjects(reporter):
    for world in worlds("new"):
        world.ledger.pin("me", "pinned")
        if reporter == "provider":
            world.rate("me", "provider", 1)
        before = world.value("unknown")
        for k in range(world.random.randint(1, 60)):
            world.rate(reporter, f"abuser{k}", 0)
        assert world.value("unknown") == before, world.label
        assert world.value("abuser0") < before, world.label


@unmisled_viewer
@pytest.mark.parametrize("truth", [0, 1])
@pytest.mark.parametrize("kind", ["old", "lukewarm"])
@pytest.mark.parametrize("rater", ["me", "pinned", "honest1", "stranger", "the subject"])
def test_5_no_single_old_or_lukewarm_rating_decides(viewer, truth, kind, rater):
    score, age = (1 - truth, 10 * YEAR) if kind == "old" else (0.51 - 0.02 * truth, 0)
    for world in worlds(viewer, seeds=2):
        world.ledger.pin("me", "pinned")
        world.attest("s", truth)
        before = world.value("s")
        world.rate(*(("s", "me") if rater == "the subject" else (rater, "s")), score, age)
        assert abs(world.value("s") - before) <= 0.15, world.label


@any_viewer
def test_6_the_summary_says_how_many_said_good_and_how_many_bad(viewer):
    for world in worlds(viewer, seeds=3):
        raters = [*world.peers, *(f"r{k}" for k in range(world.random.randint(0, 200)))]
        scores = [world.random.choice([0, 0.49, 0.5, 1]) for _ in raters]
        for rater, score in zip(raters, scores, strict=True):
            world.rate(rater, "s", score)
        summary = world.trust("s").explanation["summary"]
        good = sum(score >= 0.5 for score in scores)
        told = re.search(r"Of (\d+) raters, (\d+) said good and (\d+) said bad", summary)
        assert list(map(int, told.groups())) == [len(raters), good, len(raters) - good]
