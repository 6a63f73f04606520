from pathlib import Path

import pytest

from overlay.store.datadir import user_path
from protocols.errors import InvalidInput


def test_a_tilde_is_the_home_directory(monkeypatch, tmp_path):
    monkeypatch.setenv("HOME", str(tmp_path))
    assert user_path("~/data") == user_path(Path("~/data")) == tmp_path / "data"
    assert user_path("a/~b") == Path("a/~b")


@pytest.mark.parametrize(
    ("path", "cause"),
    [
        ("~nosuchuser/data", "no user 'nosuchuser'"),
        (Path("~nosuchuser"), "no user 'nosuchuser'"),
        ("a\0b", "NUL byte"),
        ("~a\0b", "NUL byte"),
        ("\ud800", "no file can be"),
        ("", "must be a path"),
        (b"data", "must be a path"),
        ([10**5000], "must be a path"),
    ],
)
def test_an_unusable_path_is_refused_with_its_cause(path, cause):
    with pytest.raises(InvalidInput, match=cause):
        user_path(path)
