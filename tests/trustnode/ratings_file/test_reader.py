from pathlib import Path

from typer.testing import CliRunner

from trustnode.cli.file_options import FileOptions, load
from trustnode.cli.flags import Commands
from trustnode.ratings_file import Row, read_ratings


def test_rows_are_canonical_and_stably_sorted(read):
    ratings = read(
        "rater,subject,score,time,context\n"
        "z,e\u0301,1,20,\na,IP:::ffff:10.0.0.1,0,20,files\né,e\u0301,1,5,\nb,c,1,10,\n"
    )
    assert ratings.rows == [
        Row("b", "c", 1, 10, "default", 5),
        Row("z", "é", 1, 20, "default", 2),
        Row("a", "ip:10.0.0.1", 0, 20, "files", 3),
    ]
    assert ratings.self_ratings == 1
    assert "self-ratings skipped: 1" in ratings.notes


def test_bitcoin_otc(bitcoin_otc):
    written = [line.split(",") for line in bitcoin_otc.read_text().splitlines()]
    rows = sorted(read_ratings(bitcoin_otc).rows, key=lambda row: row.line)
    assert [row[:4] for row in rows] == [
        (rater, subject, (int(score) + 10) / 20, float(at)) for rater, subject, score, at in written
    ]


def test_a_command_gets_the_flags_as_options(tmp_path):
    app = Commands()

    @app.command()
    def first(file: Path, options: FileOptions) -> None:
        print(load(file, options).rows[0].score)

    (tmp_path / "r").write_text("a!b!4")
    result = CliRunner().invoke(
        app, [str(tmp_path / "r"), "--scale", "-10..10", "--delimiter", "!"]
    )
    assert result.stdout == "0.7\n"
    assert "scale: signed -10..10" in result.stderr


def test_an_edited_export_keeps_its_private_ratings_private(tmp_path):
    path = tmp_path / "mine.csv"
    path.write_text("Subject;Score;PRIVATE;Cause\n203.0.113.7;0;no;Drain\n'=shop;1;TRUE;\n")
    rows = read_ratings(path, own=True).rows
    assert [(row.subject, row.extras) for row in rows] == [
        ("203.0.113.7", ("drain", False, False)),
        ("=shop", (None, False, True)),
    ]
