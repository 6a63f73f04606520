import json
from dataclasses import dataclass
from random import Random

import pytest
from typer.testing import CliRunner

from protocols.models import model_names
from trustnode import Model, Verdict
from trustnode.cli import build
from trustnode.lab.backtest import auc, backtest, predictions, scores
from trustnode.ratings_file import ReadOptions, Row, read_ratings


def rows_of(ratings):
    return [Row(a, b, score, at, "default", k) for k, (a, b, score, at) in enumerate(ratings)]


def random_rows(count=60):
    random, names = Random(0), list("abcd")
    return rows_of(
        (*random.sample(names, 2), int(random.random() < 0.9), 3600.0 * (k // 4))
        for k in range(count)
    )


@dataclass(frozen=True)
class Counting(Model):
    async def evaluate(self, view, subject):
        return Verdict(sum(held.ratings for held in (await view.about(subject)).values()) / 10)


@pytest.mark.parametrize("model", model_names())
def test_no_model_sees_the_future(model):
    """Turning round every rating from some time on changes no prediction up to that time."""
    rows = random_rows()
    turned = rows[:40] + [row._replace(score=1 - row.score) for row in rows[40:]]
    before, after = ([one[1:] for one in predictions(some, model)] for some in (rows, turned))
    assert rows[39].at < rows[40].at == rows[43].at
    assert before[:44] == after[:44]
    assert (before[44:] == after[44:]) == (model == "none")


def test_rows_of_one_time_are_all_scored_before_any_is_added():
    rows = rows_of([("d", "s", 1, 9), ("a", "s", 1, 5), ("b", "s", 1, 5), ("c", "s", 1, 1)])
    assert [one.value for one in predictions(rows, Counting())] == [0, 0.1, 0.1, 0.3]


def test_rows_without_times_follow_the_file():
    rows = rows_of([(rater, "s", 1, None) for rater in "abc"])
    assert [one.value for one in predictions(rows, Counting())] == [0, 0.1, 0.2]


def test_the_stranger_has_no_history_whatever_the_file_calls_its_raters():
    @dataclass(frozen=True)
    class Experienced(Model):
        async def evaluate(self, view, subject):
            return Verdict(float(bool(view.me.own)))

    rows = rows_of([("stranger 0", "s", 1, 1), ("stranger 0", "t", 1, 2)])
    assert [one[1:] for one in predictions(rows, Experienced())] == [(0, 0), (1, 0)]


def test_auc_counts_pairs_and_half_of_the_ties():
    assert auc([(0.9, True), (0.5, True), (0.5, False), (0.1, False)]) == 3.5 / 4
    assert auc([(0.1, True), (0.9, False)]) == 0
    assert auc([(0.9, True)]) is None


def test_brier_is_the_mean_squared_error_against_the_sign():
    rows = rows_of([("a", "s", 0.6, 1), ("b", "s", 0.4, 2)])
    assert backtest(rows, ["beta"])[0]["brier"] == pytest.approx((1 / 4 + 4 / 9) / 2)


def test_the_command_gives_one_model_or_several(tmp_path):
    file = tmp_path / "ratings.csv"
    lines = [f"{row.rater},{row.subject},{row.score},{1e9 + row.at:.0f}\n" for row in random_rows()]
    file.write_text("rater,subject,score,time\n" + "".join(lines))

    def run(*options):
        arguments = ["backtest", str(file), "--jobs", "1", *options]
        return CliRunner().invoke(build("backtest"), arguments, catch_exceptions=False).stdout

    one = json.loads(run("--json"))
    assert (one["model"], one["ratings"]) == ("vantage", 60)
    assert one["auc"] == scores(list(predictions(random_rows(), "vantage")))["auc"]
    assert one == json.loads(run("--json", "-m", "beta,vantage"))["models"][1]
    assert f"{one['auc_stranger']:.3f}" in run("-m", "beta,vantage")


@pytest.mark.slow
def test_beta_has_its_known_auc_on_bitcoin_otc(bitcoin_otc):
    (result,) = backtest(read_ratings(bitcoin_otc, ReadOptions()).rows, ["beta"])
    assert result["ratings"] == 35_592
    assert result["auc"] == result["auc_stranger"] == pytest.approx(0.742, abs=0.0005)
