"""Fuzz the reader of ratings files: any bytes give valid rows or InvalidInput.

pip install atheris
python tests/fuzz/ratings_file.py -max_total_time=60

libFuzzer's other flags work too, and the path of a saved crash runs that input again.
"""

import sys
import tempfile
from pathlib import Path

import atheris

with atheris.instrument_imports(include=["trustnode.ratings_file"]):
    from protocols.errors import InvalidInput
    from protocols.limits import MAX_TIME
    from trustnode.ratings_file import ReadOptions, read_ratings

# An input's first byte chooses the options and whether the ratings are the user's own.
OPTIONS = [
    ReadOptions(),
    ReadOptions(columns="subject,score,time"),
    ReadOptions(columns="score=3,time=-", scale="signed"),
    ReadOptions(scale="1..10", date_order="mdy", time_unit="spreadsheet"),
    ReadOptions(encoding="cp1251", delimiter="space"),
]
SEEDS = [
    b"6,2,4,1289241912\n6,5,-2,1289241942000\n",
    b"Title\n\nFrom;To;Rating (1-5);Date;Time\r\nJos\xe9;bob;4,5;14.03.2024;3:30 PM\r\n",
    b"# FromNodeId\tToNodeId\tSign\n0\t1\t-1\n",
    b'id,user,to_address,stars,created,context\n1,a,"b\nc",80%,2024-03-14T15:30+01:00,x\n',
    b"% asym\n1.0e+00 2.0e+00 .5 14 Mar 2024 15:30 GMT\n",
    "bob,good,45365\n李,差,45366.5\n".encode("utf-16"),
]


def check(path, data):
    if not data:
        return
    choice, own = divmod(data[0], 2)
    path.write_bytes(data[1:])
    try:
        rows = read_ratings(path, OPTIONS[choice % len(OPTIONS)], own=bool(own)).rows
    except InvalidInput as error:
        assert "\n" not in str(error)
        return
    times = [row.at or 0 for row in rows]
    assert times == sorted(times) and times[0] >= 0 and times[-1] <= MAX_TIME
    for row in rows:
        assert 0 <= row.score <= 1
        assert row.subject and row.subject != row.rater and (own or row.rater)


def main():
    with tempfile.TemporaryDirectory() as scratch:
        corpus = Path(scratch, "corpus")
        corpus.mkdir()
        for number, seed in enumerate(SEEDS):
            (corpus / str(number)).write_bytes(b"\0" + seed)
        given = [argument for argument in sys.argv[1:] if not argument.startswith("-")]
        arguments = [sys.argv[0], "-timeout=10", *sys.argv[1:], *([] if given else [str(corpus)])]
        atheris.Setup(arguments, lambda data: check(Path(scratch, "ratings"), data))
        atheris.Fuzz()


if __name__ == "__main__":
    main()
