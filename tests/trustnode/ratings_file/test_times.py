import pytest

DAY = 1710374400  # 14 March 2024
AT = DAY + 15 * 3600 + 30 * 60


def table(*times):
    return "rater\tsubject\tscore\ttime\n" + "".join(f"a\tb\t1\t{time}\n" for time in times)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (f"{AT}.25", AT + 0.25),
        (f"{AT}250", AT + 0.25),
        (f"{AT}000000", AT),
        (f"{AT:,}", AT),
        ("7", 7),
        ("45365,5", DAY + 43200),
        ("20240314", DAY),
        ("20240314T153000Z", AT),
        ("2024-03-14", DAY),
        ("2024/3/14 15:30", AT),
        ("2024-03-14T15:30:00.5Z", AT + 0.5),
        ("2024-03-14T15:30:00.1234567Z", AT + 0.1234567),
        ("2024-03-14 16:30:00.123456789 +0100 CET", AT + 0.123456789),
        ("2024-03-14 15:30:00 +0000 UTC", AT),
        ("2024-03-14 15:29:60", AT),
        ("2024-03-14T21:00:00+05:30", AT),
        ("2024-03-14 10:30:00 -0500", AT),
        ("2024年3月14日 15:30", AT),
        ("14.03.24 15:30", AT),
        ("3/14/2024 3:30 PM", AT),
        ("3/14/2024 12:00:00 AM", DAY),
        ("14-Mar-24", DAY),
        ("14. März 2024", DAY),
        ("March 14th, 2024 at 11:30 a.m. EDT", AT),
        ("Thu, 14 Mar 2024 15:30:00 GMT", AT),
        ("Thu Mar 14 15:30:00 UTC 2024", AT),
        ("15:30, 14 March 2024", AT),
        ("Thu Mar 14 2024 16:30:00 GMT+0100 (Central European Standard Time)", AT),
        ("2024-03-14 16:30 UTC+1", AT),
        ("2024-03-14 16:30 cet", AT),
        ("14 de marzo de 2024", DAY),
        ("14. 3. 2024", DAY),
        ("20240314153000", AT),
        ("2024.03.04", DAY - 10 * 86400),
        ("14/03/70", 72 * 86400),
    ],
)
def test_forms(read, text, expected):
    assert read(table(text)).rows[0].at == expected


def test_one_date_settles_the_order_of_all(read):
    assert read(table("01/03/2024", "14/03/2024")).rows[0].at == DAY - 13 * 86400
    assert read(table("03/01/2024", "03/14/2024")).rows[0].at == DAY - 13 * 86400


def test_notes_show_the_span_and_lost_digits(read):
    assert "times: 2024-03-14 00:00 to 2024-03-14 15:30 UTC" in read(table(AT, DAY)).notes
    assert any("lost digits" in note for note in read(table("1.71037E+09")).notes)


def test_flags(read):
    assert read(table("03/04/2024"), date_order="mdy").rows[0].at == DAY - 10 * 86400
    assert read(table("24/03/14"), date_order="ymd").rows[0].at == DAY
    assert read(table("2024/03/04"), date_order="dmy").rows[0].at == DAY - 10 * 86400
    assert read(table("45365"), time_unit="s").rows[0].at == 45365


@pytest.mark.parametrize(
    ("times", "cause"),
    [
        (["01/01/2024", "01/02/2024"], "line 3: the time '01/02/2024' could have the day or"),
        (["14/03/2024", "03/14/2024"], "line 3: the time '03/14/2024' is no date"),
        (["2024-02-30"], "is no Unix time or date"),
        (["March 2024"], "is no Unix time or date"),
        (["14 March"], "is no Unix time or date"),
        (["15:30:00"], "is no Unix time or date"),
        (["2024-03-14 25:00"], "is no Unix time or date"),
        (["2024-03-14 15:30 CST"], "is no Unix time or date"),
        (["1969-12-31"], "before 1970"),
        ([AT, 0, DAY], "line 3: the time '0' is unlike"),
        ([*range(45360, 45370), 3], "line 12: the time '3' is unlike"),
        ([AT, ""], "line 3: the time is missing"),
    ],
)
def test_refusals(refusal, times, cause):
    assert cause in refusal(table(*times))
