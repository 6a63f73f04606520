import pytest


def table(scores, name="score"):
    return f"rater;subject;{name}\n" + "".join(f"a;b;{score}\n" for score in scores.split())


@pytest.mark.parametrize(
    ("scores", "name", "scale", "expected"),
    [
        ("0 0,5 .25 1", "score", None, [0, 0.5, 0.25, 1]),
        ("−10 -1 0 +4", "score", None, [0, 0.45, 0.5, 0.7]),
        ("-1 1", "score", None, [0, 1]),
        ("-1 2", "score", None, [0.45, 0.6]),
        ("-2 1 2", "score", None, [0, 0.75, 1]),
        ("(5) 5- 10", "score", None, [0.25, 0.25, 1]),
        ("0.5 1 2.5 3 5", "score", None, [0, 0, 0.375, 0.5, 1]),
        ("1 2", "Stars", None, [0, 0.25]),
        ("1 1", "Rating (1-5)", None, [0, 0]),
        ("1 2", "Rating (-10 to 10)", None, [0.55, 0.6]),
        ("2/5 ★★★★☆", "score", None, [0.25, 0.75]),
        ("1% 80%", "score", None, [0.01, 0.8]),
        ("1 80", "percent", None, [0.01, 0.8]),
        ("Good BAD + - yes false neutral 0.25", "score", None, [1, 0, 1, 0, 1, 0, 0.5, 0.25]),
        ("1 4", "score", "signed", [0.55, 0.7]),
        ("1 10", "score", "1..10", [0, 1]),
        ("1 6", "score", "6..1", [1, 0]),
    ],
)
def test_scales(read, scores, name, scale, expected):
    for step in (1, -1):
        rows = read(table(" ".join(scores.split()[::step]), name), scale=scale).rows
        assert [row.score for row in rows] == expected[::step]


def test_one_minus_among_low_scores_is_signed(read):
    assert read(table("1 1 1 2 5 " * 10 + "-1")).rows[0].score == 0.55


def test_stars_that_may_be_signed_ratings_get_a_warning(read):
    assert any("--scale signed" in note for note in read(table("1 1 1 2 5 " * 4)).notes)
    assert not any("--scale signed" in note for note in read(table("5 5 4 2 1 " * 4)).notes)


def test_the_sign_decides_however_small(read):
    assert read(table("-1e-30 10")).rows[0].score < 0.5


def test_a_stretch_of_signed_ratings_without_a_minus(read, refusal):
    content = table("1 1 1 2 3 8 " * 4)
    ratings = read(content)
    assert ratings.rows[0].score == 0.55
    assert any("no score is negative" in note for note in ratings.notes)
    assert "--scale signed" in refusal(content, own=True)


@pytest.mark.parametrize(
    ("scores", "scale", "cause"),
    [
        ("1 2 2", None, "--scale stars"),
        ("3 7 10", None, "--scale 1..10"),
        ("0 55 90", None, "--scale 0..100"),
        ("0.2 0.9 4", None, "line 4: the score '4' is outside 0..1"),
        ("0.2 0.9 " * 5 + "-1", None, "line 12: the score '-1'"),
        ("-1 7 8 10 " * 5, None, "line 2: the score '-1' is the only negative"),
        ("4 5 " * 10 + "-3", None, "line 22: the score '-3' is the only negative"),
        ("-3 99 10", None, "line 3: the score '99'"),
        ("4 good 5", None, "line 3: the score 'good'"),
        ("1 nan", None, "line 3: the score 'nan'"),
        ("1 1e999", None, "line 3: the score '1e999'"),
        ("1 6", "stars", "line 3: the score '6' is outside"),
        ("1", "1..1", "--scale takes"),
    ],
)
def test_doubts(refusal, scores, scale, cause):
    assert cause in refusal(table(scores), scale=scale)


def test_a_fraction_among_percentages_needs_the_scale(read, refusal):
    text = "ann,bob,80%\nann,cy,0.5\n"
    assert refusal(text).startswith("line 2: the score '0.5' has no % sign")
    assert [row.score for row in read(text, scale="percent").rows] == [0.8, 0.005]
