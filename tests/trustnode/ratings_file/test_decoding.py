import gzip
import os

import pytest

from protocols.errors import InvalidInput
from trustnode.ratings_file import decoding, read_ratings


@pytest.mark.parametrize(
    ("encoding", "rater", "subject"),
    [
        *((e, "José", "李雷") for e in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")),
        ("cp1252", "José", "Müller’s Straße"),
        ("cp1250", "Łukasz", "Dvořák"),
        ("cp1251", "Иван", "Мария"),
        ("cp1253", "Νίκος", "Ελένη Ψαρά"),
        ("cp1254", "Işık", "Çağrı"),
        ("gbk", "张伟", "王芳的商店"),
        ("cp932", "たなか", "山田商店"),
        ("cp949", "김민준 이서연", "서울상회 부산식당"),
    ],
)
def test_encodings(read, encoding, rater, subject):
    ratings = read(f"rater,subject,score\r\n{rater},{subject},1\r\n".encode(encoding))
    assert ratings.rows[0][:3] == (rater, subject, 1)
    assert any("guessed" in note for note in ratings.notes) == (not encoding.startswith("utf"))


@pytest.mark.parametrize(
    ("encoding", "name"), [("cp1252", "Björk Åsa"), ("cp1250", "Dvořák"), ("cp1251", "Мария")]
)
def test_one_accented_name_among_many_plain_ones(read, encoding, name):
    text = "rater,subject,score\n" + "a,b,1\n" * 3000 + f"ann,{name},1\n"
    assert read(text.encode(encoding)).rows[-1].subject == name


def test_a_named_encoding_is_not_guessed(read, refusal):
    assert read("Иван,b,1".encode("koi8-r"), encoding="koi8-r").rows[0].rater == "Иван"
    assert "--encoding" in refusal("a,b,1", encoding="rot13")


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "empty"),
        (b"\xef\xbb\xbf\r\n", "empty"),
        (gzip.compress(b"a,b,1\n" * 99, mtime=0)[:-9], "gzip data is cut short"),
        (b"PK\x03\x04\x14\0", "xlsx"),
        (b"a,b,1\n\x00\x01\x02c,d,0", "binary data"),
        (b"a,b,1\n" * 200 + b"\x01c,d,0", "line 201: binary"),
        (b'[{"rater": "a", "score": 1}]', "JSON"),
        ("é,ü,1\nö,b,1\n".encode() + b"\xff,b,1", "line 3: not valid utf-8"),
        ("é,ü,1\nö,b,1\n".encode() + b"Jos\xc3", "line 3: not valid utf-8"),
    ],
)
def test_other_things_than_ratings(refusal, content, cause):
    assert cause in refusal(content)


def test_paths_that_are_no_files(tmp_path):
    with pytest.raises(InvalidInput, match="absent: no such file"):
        read_ratings(tmp_path / "absent")
    with pytest.raises(InvalidInput, match="directory"):
        read_ratings(tmp_path)


def test_gzip_is_unpacked_only_up_to_the_limit(read, refusal, monkeypatch):
    monkeypatch.setattr(decoding, "MAX_BYTES", 600)
    assert len(read(gzip.compress(b"a,b,1\n" * 100)).rows) == 100
    assert "split the file" in refusal(gzip.compress(b"a,b,1\n" * 101))


def test_a_pipe():
    source, sink = os.pipe()
    os.write(sink, gzip.compress(b"a,b,1\n"))
    os.close(sink)
    with open(source):
        assert read_ratings(f"/dev/fd/{source}").rows[0][:3] == ("a", "b", 1)
