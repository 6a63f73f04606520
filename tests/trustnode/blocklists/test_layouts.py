"""Whole lists, in the forms in which they are published."""

import re

import pytest

from tests.trustnode.blocklists.test_reading import cidrs_of, parse
from trustnode import InvalidInput
from trustnode.blocklists.lines import span_in_line

A, B = "192.0.2.7", "203.0.113.9"
OTHER = "198.51.100.1"  # which no list here means to block
LISTED, LET_IN = "192.0.2.0 - 192.0.2.255", "198.51.100.0 - 198.51.100.15"


def read(text):
    return parse(text.encode())


def blocked(text):
    return " ".join(cidrs_of(read(text)))


BOTH = {
    "JSON": f'{{"cidr":"{A}/32","id":"X1"}}\n{{"cidr":"{B}"}}\n{{"type":"metadata","records":2}}',
    "JSON, metadata first": f'{{"type":"metadata","ip":"{OTHER}"}}\n{{"ip":"{A}"}}\n{{"ip":"{B}"}}',
    "JSON, a reporter": f'{{"reporter_ip":"{OTHER}","ip":"{A}"}}\n{{"ip":"{B}","x":"{OTHER}"}}',
    "JSON, nested": f'{{"sensor":{{"ip":"{OTHER}"}},"source":{{"ip":"{A}"}}}}\n{{"srcIP":"{B}"}}',
    "JSON, any key": f'{{"version":"1.2.3.4","wer":"{A}"}}\n{{"wer":"{B}"}}',
    "JSON, an array": f'[\n{{"ip":"{A}"}},\n{{"ip":"{B}\\/32"}}\n]',
    "CSV": f'"seen","dst_ip","dst_port"\n"2031-01-02 03:04:05","{A}","443"\n"","{B}","200"',
    "CSV, no header": f"2031-01-02 03:04:05,{A},443\n2031-01-02 03:04:06,{B},200",
    "CSV, a header in a comment": f"# A list\n# Reporter,DstIP\n#\n{OTHER},{A}\n{OTHER},{B}",
    "CSV, spaced": f'# "t","ioc_id","ioc_value"\n"x", "1", "{A}:443"\n"a, b", "2", "{B}:80"',
    "CSV, a reporter next": f"ip,reporter,n\n{A},{OTHER},5\n{B},{OTHER},1",
    "CSV, a reporter first": f"reported_by_ip;IP address\n{OTHER};{A}\n{OTHER};{B}",
    "CSV, a reporter later": f"{A},ssh,{OTHER}\n{B},ssh,{OTHER}",
    "CSV, a reporter at times": f"x,{A},{OTHER}\ny,{B},",
    "CSV, a version": f"version\twer\n1.2.3.4\t{A}\n1.2.3.5\t{B}",
    "CSV, a title": f"Bad IP list,\nVersion,1.2.3.4\n\nseen,ip\nx,{A}\n,\ny,{B}",
    "CSV, labels": f'x,"like {OTHER}, but worse",{A}\ny,http://{OTHER}/a,{B}',
    "CSV, a range in a note": f"{A},x,near:{LET_IN}\n{B},y,",
    "CSV, a note of two lines": f'ip,note\n{A},"seen with\n{OTHER},\ntoo"\n{B},5" disk',
    "CSV, a stray quote": f'ip,note\n{A},"see\n{B},x\n',
    "CSV, an empty first field": f"note;ip\n;{A}\nx;{B}\n; x;{OTHER};",
    "CSV, an action": f"ip,action\n{A},deny\n{OTHER},allow\n{B},deny",
    "CSV, two files joined": f"seen,ip\nx,{A}\nseen,ip\ny,{B}",
    "columns by spaces": f"2031-01-02 03:04   {A}  22\n2031-01-02 03:05   {B}  22",
    "ipset": f"create bad hash:ip family inet\nadd bad {A} timeout 200\nadd bad {B}\nCOMMIT",
    "ipset, comments": f'add s {A} comment "nomatch x:{LET_IN}"\nadd s {B} comment "{OTHER}"',
    "ipset, ports": f"add s {A},tcp:80\nadd s {B},udp:53,{OTHER}",
    "ipset, a script": f"ipset flush s\nipset -! add s {A}\nipset -A s {B}\nipset del s {OTHER}",
    "ipset list": f"Name: s\nType: hash:net\nMembers:\n{A} timeout 9\n{B}\n{OTHER} nomatch",
    "hosts.deny": f"ALL: {A}\nsshd, in.ftpd : {B} : spawn /bin/mail {OTHER}",
    "hosts.deny, many": f"portmap: {A}, .example.org \\\n  {B} # not {OTHER}",
    "hosts.deny, some daemons": f"ALL EXCEPT sshd: {A} {B}\nsshd: {OTHER} : allow",
    "hosts.deny, one daemon": f"sshd@{OTHER}: {A}\nsshd: {B}: deny",
    "a comment with columns": f"# My list, by IP address\n{A},5\n{B},200",
    "remarks": f"{A} # by x, {OTHER}\n{B} ; {OTHER}",
}


@pytest.mark.parametrize("form", BOTH)
def test_only_the_entries_are_blocked(form):
    assert (blocked(BOTH[form]), read(BOTH[form]).first_skip) == (f"{A} {B}", None)


@pytest.mark.parametrize(
    ("text", "line", "cause"),
    [
        (f"{A}\nversion: 1.2.3.4\ncontact,{OTHER}\nclient: {OTHER}\n{B}", 2, "no address"),
        (f"Blocked by my server, each day\n{A},5\n{B},6", 1, "no address"),
        (f"t,ip,seen_from\nx,{A},\nx,,{OTHER}\nx,{B},", 3, "no address"),
        (f"x,{A}\nx,http://{OTHER}/\nx,{B}", 2, "no address"),
        (f'{{"ip":"{A}"}}\n{{"ip":null,"x":"{OTHER}"}}\n{{"ip":"{B}"}}', 2, "no address"),
        (f"{A}\n{B}\n{OTHER},198.51.100.9", 3, "several addresses"),
        (f"ALL: {A} \\\n{B}\nALL: ALL EXCEPT {OTHER}", 3, "half of the internet"),
        (f"ALL: {A} {B}\nALL: 198.51. EXCEPT good.example.org", 2, "exception"),
        (f"add bad {A}\nadd bad {B}\nadd my-whitelist {OTHER}", 3, "allowed"),
        (f"{A}\ta.example.org\n{B}\tb.example.org\n127.0.0.1 localhost", 3, "no address"),
    ],
)
def test_the_first_skipped_line_is_named_with_its_cause(text, line, cause):
    assert blocked(text) == f"{A} {B}"
    assert re.match(f"line {line}: .*{cause}", read(text).first_skip)


@pytest.mark.parametrize(
    ("text", "meant"),
    [
        ("ALL: 192.0.2.", "192.0.2.0/24"),
        ("ALL: 198.51. 192.0.2.*", "192.0.2.0/24 198.51.0.0/16"),
        ("ALL: 192.0.2.0/255.255.255.128", "192.0.2.0/25"),
        ("ALL: [2001:db8::]/32 [3fff::1] : deny", "2001:db8::/32 3fff::1"),
        ("ALL: 192.0.2. EXCEPT 192.0.2.128/25", "192.0.2.0/25"),
        ("ALL: 192.0.2. except \\\n192.0.2.0/25", "192.0.2.128/25"),
        ("ALL: 192.0.2. EXCEPT 192.0.2.0/25 EXCEPT 192.0.2.7", "192.0.2.7 192.0.2.128/25"),
        ("ALL: 192.0.2.7\nALL: 192.0.2. EXCEPT 192.0.2.0/25", "192.0.2.7 192.0.2.128/25"),
        ("sshd: 192.0.2.0/25 : allow\nALL: 192.0.2.", "192.0.2.128/25"),
        ("add s 192.0.2.0/24\nadd s 192.0.2.0/25 nomatch", "192.0.2.128/25"),
        ("add s 192.0.2/25 nomatch\nadd s 192.0.2/24\nadd s 192.0.2.7", "192.0.2.7 192.0.2.128/25"),
        ("add s 192.0.2.0/24\nadd other 192.0.2.0/25 nomatch", "192.0.2.0/24"),
        ("192.0.2.0/24\n192.0.2.0/25 nomatch", "192.0.2.128/25"),
        ("Start\tEnd\tNetblock\tAttacks\n192.0.2.0\t192.0.2.255\t24\t200", "192.0.2.0/24"),
        ("name,first_ip,last_ip\nx,192.0.2.8,192.0.2.11", "192.0.2.8/30"),
        ("x,192.0.2.0,192.0.2.255\ny,192.0.3.0,192.0.3.255", "192.0.2.0/23"),
        ("network,netmask\n192.0.2.0,255.255.255.0", "192.0.2.0/24"),
        ('{"start":"192.0.2.8","end":"192.0.2.11"}', "192.0.2.8/30"),
        ('{"ip":"192.0.2.0","prefix_length":24}', "192.0.2.0/24"),
        (f"{LISTED},Bad,000\n{LET_IN},Good,200", "192.0.2.0/24"),
        (f"{LISTED},0.0,Bad\n{LET_IN},200.0,Good", "192.0.2.0/24"),
        (f"{LISTED},0.0E+00,Bad\n{LET_IN},2.0E+02,Good", "192.0.2.0/24"),
        (f"{LISTED},000,Bad\n{LET_IN},\uff12\uff10\uff10,Good", "192.0.2.0/24"),
        (f"Bad,000,{LISTED}\nGood,200,{LET_IN}", "192.0.2.0/24"),
        (f"{LISTED};0 Bad\n{LET_IN};200 Good", "192.0.2.0/24"),
        ("192.000.002.008 , 192.000.002.011 , 000 , label", "192.0.2.8/30"),
        (
            "192.0.2.8 , 192.0.2.11 , 000 , a\n192.0.2.12 - 192.0.2.15 , 000 , b\n" * 2
            + "192.0.2.8 , 192.0.2.9 , 000 , c",
            "192.0.2.8/29",
        ),
        ("192.0.2.8,192.0.2.11,100", "192.0.2.8/30"),
        ("192.0.2.8\t192.0.2.11\t30\t1234\tOrg", "192.0.2.8/30"),
        (
            "192.0.2.8\t192.0.2.11\t174\tUS\tOrg\n192.0.2.12\t192.0.2.15\t64496\tUS\tOrg",
            "192.0.2.8/29",
        ),
        ("192.0.2.8;192.0.2.11;64496;Org", "192.0.2.8/30"),
        ("2001:db8:0:0:0:0:0:0 , 2001:db8:0:0:0:0:0:ff , 000 , label", "2001:db8::/120"),
        ("SSHD: 2001:db8::/32", "2001:db8::/32"),
        ("range,hits\n192.0.2.8-192.0.2.11,200", "192.0.2.8/30"),
        ("192.0.2.8-192.0.2.11 ; 200 hosts", "192.0.2.8/30"),
        ("192.0.2.0;192.0.2.255;174;A\n192.0.3.0;192.0.3.255;64496;B", "192.0.2.0/23"),
        ("amd:192.0.2.0-192.0.2.255\nsshd: lab 1:192.0.3.0-192.0.3.255", "192.0.2.0/23"),
    ],
)
def test_ranges_and_their_exceptions(text, meant):
    assert blocked(text) == meant


@pytest.mark.parametrize("mark", [",", " , ", "\t", " \t ", ";", " ; ", " ", "|", '","', '" "'])
@pytest.mark.parametrize("level", ["000", "100"])
def test_a_level_counts_whatever_separates_it(mark, level):
    quote = '"' * ('"' in mark)
    rows = [[LISTED, level, "Bad"], [LET_IN, "200", "Good"]]
    two_ends = [[*row[0].split(" - "), *row[1:]] for row in rows]
    headed = [["range", "level", "name"], *rows], [["start", "end", "level", "name"], *two_ends]
    for table in (rows, two_ends, *headed):
        text = "\n".join(quote + mark.join(row) + quote for row in table)
        assert blocked(text) == "192.0.2.0/24", text


@pytest.mark.parametrize("mark", ["\t", ";", " ; ", " "])
def test_it_does_in_a_typed_line_too(mark):
    lines = (mark.join([LISTED, level, "x"]) for level in ("127", "128"))
    assert [bool(span_in_line(line)) for line in lines] == [True, False]


def test_a_single_address_has_a_level_in_a_file_of_levels():
    assert blocked(f"{A}\t000\tBad\n{OTHER}\t200\tGood") == A


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (f"# x\n{A},{OTHER},5\n{B},{OTHER},1", "line 2: it has several addresses"),
        (f"x,{A},ssh,{OTHER}\ny,{B},ssh,{OTHER}", "line 1: it has several addresses"),
        (f"src_ip,dst_ip\n{A},{OTHER}", "line 2: it has several addresses"),
        (f'{{"a":"{A}","b":"{OTHER}"}}', "line 1: it has several addresses"),
        (f"{A},192.0.2.200,5\n192.0.2.9,192.0.2.200,6", "line 1: it has several addresses"),
        (f'{{"status":429,"message":"Slow down","client":"{OTHER}"}}', "no line"),
        (f'["{A}","{B}"]', "no line"),
        (f"<p>Sorry, {OTHER}, slow down</p>", "web page"),
        ("name,version\ntool,1.2.3.4", "no line"),
        (f'{{"error":"slow down","ip":"{OTHER}"}}', "no line"),
        ('{"message":"Not found"}', "no line"),
        ("{}", "no line"),
        ("Access denied, IP blocked", "no line"),
        (f"429 Too many requests from {OTHER}", "no line"),
        (f"{OTHER} has made too many requests", "no line"),
        (f"error: slow down\nclient: {OTHER}", "no line"),
        ("127.0.0.1 ads.example\n127.0.0.1 1banner.example", "hosts file"),
        ("# Title\n0.0.0.0\tads.example # x", "hosts file"),
        ("::1 ads.example", "hosts file"),
        ("127.0.0.1\tlocalhost\n255.255.255.255\tbroadcasthost\nff02::1\tip6-all", "hosts file"),
    ],
)
def test_what_is_ambiguous_or_no_list_is_refused(text, cause):
    with pytest.raises(InvalidInput, match=cause):
        read(text)


@pytest.mark.parametrize(
    "text",
    [
        " \n",
        "# It is retired.\n",
        '"seen","dst_ip","dst_port"\n# END 0 entries',
        "A title\nStart\tEnd\tNetblock\n",
        "IP address\n",
        '{"type":"metadata","records":0}',
        '{"generated":"2031-01-02","count":0}',
        "[]",
        "create s hash:net family inet\n",
        f"{LET_IN} , 200 , Good",
        "192.0.2.8 , 192.0.2.11 , 255 , let in",
        "",
    ],
)
def test_a_list_with_no_entries_is_told_from_an_error_page(text):
    assert read(text).entries == 0
