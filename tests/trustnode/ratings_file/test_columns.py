import pytest

T = 1709251200  # 1 March 2024
BOTH = [("ann", "bob", 0.75, T), ("cy", "di", 0.25, T + 60)]


def both(template):
    """The two ratings, each written by the template."""
    return "".join(
        template.format(r=r, s=s, v=v, c=str(v).replace(".", ","), t=t, i=i, hm=f"00:0{i}") + "\n"
        for i, (r, s, v, t) in enumerate(BOTH)
    )


@pytest.mark.parametrize(
    ("top", "template"),
    [
        ("", "{r},{s},{v},{t}"),
        ("", "{r};{s};{c};{t};;\r\n;;;"),
        ("", "{r}\t{s}\t{c}\t{t}"),
        ("", "  {r}   {s} {c} {t}"),
        ("", "{r} {s} {v} 2024-03-01 {hm}"),
        ("", "{r}::{s}::{v}::{t}"),
        ("", '"{r}" , "{s}", "{c}","{t}"'),
        ("", "{i},{r},{s},{v},{t}"),
        ("", "2024-03-01T{hm}Z,{r},{s},{v}"),
        ("", "{r},{s},{v},fine; really,{t}"),
        ("sep=;\n", "{r};{s};{c};{t}"),
        ("% asym signed\n% 2 4 4\n", "{r} {s}  {v} {t}"),
        ("My ratings 2024\n\n", "{r},{s},{v},{t}"),
        ("Export,,,\nAs of,2024-05-01,,\nSOURCE,TARGET,RATING,TIME\n", "{r},{s},{v},{t}"),
        ("Ratings by user, 2024\nTime,Score,To,From\n", "{t},{v},{s},{r}"),
        ("userId,movieId,rating,timestamp\n", "{r},{s},{v},{t}"),
        ("item_id,user_id,rating,timestamp\n", "{s},{r},{v},{t}"),
        ("rated_user,rater_id,trust_score,created_at\n", "{s},{r},{v},{t}"),
        (",rater,subject,score,time,comment\n", '{i},{r},{s},{v},{t},"a,\n# b"'),
        ("#,buyer,seller,score,date,time\n", "{i},{r},{s},{v},2024-03-01,{hm}"),
        ("id,user,peer,feedback,value,ts\n", "{i},{r},{s},nice,{v},{t}"),
        ("# Graph: x\n# ToNodeId\tFromNodeId\tSign\tTime\n", "{s}\t{r}\t{v}\t{t}"),
        ("USERID,PRODUCTID,PROFILENAME,SCORE,TIME\n", "{r},{s},x,{v},{t}"),
        ("to_address,from_address,memo,rating,block_time\n", "{s},{r},x,{v},{t}"),
        ("seller_username,buyer_username,rating,date\n", "{s},{r},{v},{t}"),
        ("overall,vote,reviewerID,asin,reviewerName,unixReviewTime\n", "{v},3,{r},{s},x,{t}"),
        ("customer\tproduct\ttitle\trating\ttime\n", '{r}\t{s}\t"Good" 12" pan\t{v}\t{t}'),
        ("| from | to | score | time |\n|---|:--:|---|---|\n", "| {r} | {s} | {v} | {t} |"),
        ("0,1,2,3\n", "{r},{s},{v},{t}"),
        (",0,1,2,3\n", "{i},{r},{s},{v},{t}"),
        ("wer;wen;wie;wann\n", "{r};{s};{c};{t}"),
        ("", "rater,subject,score,time\n{r},{s},{v},{t}"),
    ],
)
def test_layouts(read, top, template):
    assert [row[:4] for row in read(top + both(template)).rows] == BOTH


@pytest.mark.parametrize("columns", ["score,-,subject,rater,time", "rater=D,subject=3,score=a"])
def test_columns_by_flag(read, columns):
    ratings = read("a,b,c,d,e\n" + both("{v},x,{s},{r},{t}"), columns=columns)
    assert [row[:4] for row in ratings.rows] == BOTH


@pytest.mark.parametrize(
    ("content", "first"),
    [
        ("bob,good\ncy,bad", ("", "bob", 1, None)),
        ("Bob Ray 2,0.5\nCy Lee,1", ("", "Bob Ray 2", 0.5, None)),
        (f"7,1,{T}", ("", "7", 1, T)),
        ("bob,1,2024-03-01", ("", "bob", 1, T)),
        ("bob,1,quick", ("", "bob", 1, None)),
        ("me,bob,1", ("me", "bob", 1, None)),
        ("user,stars,comment\nbob,5,ok", ("", "bob", 1, None)),
        ("seller,score,price\nbob,1,30", ("", "bob", 1, None)),
        ("id,score\nbob,1", ("", "bob", 1, None)),
    ],
)
def test_own_ratings(read, content, first):
    assert read(content, own=True).rows[0][:4] == first


@pytest.mark.parametrize(
    ("content", "own", "columns", "first"),
    [
        ("6,2,1\n7,5,3", True, "rater,subject,score", ("6", "2", 0, None)),
        ("6,2,-1\n6,5,1", True, "rater,subject,score", ("6", "2", 0, None)),
        ("bob,0.5,7\ncy,1,8", True, "subject,score,time", ("", "bob", 0.5, 7)),
        (f"{T},ann,bob,1", False, "time,rater,subject,score", ("ann", "bob", 1, T)),
        (f"{T},6,2,1", False, "time,rater,subject,score", ("6", "2", 1, T)),
        ("ann,0.5,bob", False, "rater,score,subject", ("ann", "bob", 0.5, None)),
        ("0.5,ann,bob", False, "score,rater,subject", ("ann", "bob", 0.5, None)),
    ],
)
def test_an_unusual_order_without_a_header_needs_the_flag(
    read, refusal, content, own, columns, first
):
    assert "--columns" in refusal(content, own=own)
    assert read(content, own=own, columns=columns).rows[0][:4] == first


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("subject,score\nbob,1", "no rater column"),
        (f"bob,1,{T}", "no rater column"),
        ("rater,subject\na,b", "no score column"),
        ("rater,subject,score\n", "no ratings"),
        ("just some words", "no ratings"),
        ("rater,subject,score,rating\na,b,1,5", "--columns score=3"),
        ("a,b,0,5\nc,d,0,75", "part of a decimal"),
        ("rater,subject,score\na,b,1\nc,d,0,5", "line 3: 4 cells"),
        ("a,b,oops\na,c,1\nb,c,0", "line 1: the score 'oops'"),
        ("x,y,oops\na,c,1\nb,c,0", "line 1: the score 'oops'"),
        ("x,y\na,c,1\nb,c,0", "line 1: the score is missing"),
        ("a,b,1\n\n# c\nc,d\ne,f,0", "line 4: the score is missing"),
        ('a,b,1\n"c,d,1\ne,f,0', "line 2: a quoted cell"),
        ("a,b,1\n#N/A,d,1", "line 2: '#N/A'"),
        ("a,b,1\nc,1.23457E+15,1", "line 2: '1.23457E+15'"),
        (f"a,b,1\nc,{'d' * 257},1", "line 2: the subject is too long"),
        (f"a,b,0,5,{T}\nc,d,0,75,{T}", "part of a decimal"),
        (f"7 9 3 5 4 {T}\n8 9 2 1 4 {T}", "column 4 holds no dates"),
        ("user,item,rating,year,month,day\na,b,1,2024,3,1", "--columns time=-"),
        ('a,b,1,"great\nc,d,0,12"\ne,f,1,ok', "line 1: a quoted cell"),
        ("6,2,1\n7,NULL,1", "line 2: 'NULL'"),
        ("id,user,rating\n" + "".join(f"k{n},ann,1\n" for n in range(10)), "no rater column"),
        ("a,a,1", "only self-ratings"),
    ],
)
def test_refusals(refusal, content, cause):
    assert cause in refusal(content)


@pytest.mark.parametrize(
    "content",
    [
        f"% asym signed\n6 2\t1\t{T}\n",
        f"6.0000000e+00 2.0000000e+00 1.0000000e+00 {T:.9e}\n",
        f'"rater" "subject" "score" "time"\n"1" 6 2 1 {T}\n',
    ],
)
def test_numeric_ids(read, content):
    assert [row[:4] for row in read(content).rows] == [("6", "2", 1, T)]


def test_null_is_a_name_among_names(read):
    assert read("ann,null,1\nann,bob,0").rows[0].subject == "null"


def test_ids_that_a_data_frame_made_floats(read):
    assert read("60.0,2.0,1\n7.0,60.0,0").rows[0][:2] == ("60", "2")
    assert read("a,2.0,1\nb,2.1,0").rows[0].subject == "2.0"
