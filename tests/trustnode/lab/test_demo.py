"""The demos, and the package as it is installed."""

import json
import subprocess
import sys
import time
from pathlib import Path
from statistics import mean

import pytest

ROOT = Path(__file__).parents[3]


def run(*command, cwd=None):
    done = subprocess.run(command, capture_output=True, text=True, cwd=cwd, timeout=900)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def demo(*flags):
    return json.loads(run(sys.executable, "-m", "trustnode", "demo", "--json", *flags))


@pytest.mark.slow
def test_a_newcomer_tells_the_honest_from_the_rest_after_managers_died():
    market = demo()
    assert market["managers_stopped"] == 3
    assert all(trust["complete"] for peer in market["peers"] for trust in peer["trust"].values())

    def values(role, model):
        return [p["trust"][model]["value"] for p in market["peers"] if p["role"] == role]

    for model in ("runtrust", "vantage", "later"):
        assert min(values("honest", model)) > max(values("cheat", model)) + 0.3
        assert mean(values("honest", model)) > max(values("oscillator", model))


def test_a_small_file_with_repeats_contexts_and_future_dates_replays(tmp_path):
    now, words = int(time.time()), ("bad", "good", "good")
    rows = [
        f"user {n % 7},Seller {n % 5},{words[n % 3]},{now + n * 900},c{n % 2}" for n in range(120)
    ]
    path = tmp_path / "ratings.csv"
    path.write_text("\n".join(["rater,subject,score,time,context", *rows]))
    result = demo("--ratings", str(path), "--nodes", "5")
    assert (result["ratings"], result["subjects_checked"], result["mismatches"]) == (120, 10, 0)


@pytest.mark.slow
@pytest.mark.longest
def test_the_real_ratings_replay_with_no_mismatch(bitcoin_otc):
    result = demo("--ratings", str(bitcoin_otc))
    assert (result["ratings"], result["nodes"], result["mismatches"]) == (35_592, 16, 0)
    assert result["subjects_checked"] >= 500
    assert result["most_rated"][0]["raters"] == 535
