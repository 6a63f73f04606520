import gzip
import io
import lzma
import os
import tracemalloc
import zipfile
from ipaddress import collapse_addresses
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from protocols.addresses import Span, span_of_text
from trustnode import InvalidInput
from trustnode.blocklists.lines import Skip, read_line
from trustnode.blocklists.range_map import RangeMap, cidrs
from trustnode.blocklists.subscriptions import limits
from trustnode.blocklists.subscriptions.fetching import fetch, fetch_list
from trustnode.blocklists.subscriptions.reading import read_list
from trustnode.blocklists.subscriptions.unpacking import texts_in

SAMPLES = Path(__file__).parents[4] / "shared/data/lists"
TEXT = "# Café\n203.0.113.7\nSome, Org: 1:198.51.100.0-198.51.100.3\nnonsense\n2001:db8::/32\n"
PLAIN = TEXT.encode()
BLOCKED = ["198.51.100.0/30", "203.0.113.7", "2001:db8::/32"]


def parse(content):
    return read_list(texts_in(content))


def cidrs_of(parsed):
    ranges = RangeMap.filled(parsed.ranges["packed"], None)
    return [cidr for span, _ in ranges for cidr in cidrs(span)]


def read(content):
    parsed = parse(content)
    return cidrs_of(parsed), parsed.entries, parsed.skipped


def zipped(*members, method=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(file := io.BytesIO(), "w", method) as archive:
        for number, content in enumerate(members):
            archive.writestr(f"folder/{number}", content)
    return file.getvalue()


FOUR = "192.0.2.8/30"
SHAPES = {
    "192.0.2.8": [
        "  192.0.2.8\t",
        "192.000.002.008",
        "192.0.2.8:8080",
        "192.0.2.8\t200",
        "192.0.2.8     12",
        "192.0.2.8,200",
        "192.0.2.8 # seen from x:10.0.0.0-10.0.0.9",
        '"192.0.2.8","US","2031-05-01 12:00:00"',
        "192.0.2.8 | scanner",
        "::ffff:192.0.2.8",
        "ip:192.0.2.8",
        "192[.]0[.]2[.]8",
    ],
    FOUR: [
        "192.0.2.9/30 ; SBL1",
        "192.0.2.8/255.255.255.252",
        "::ffff:192.0.2.8/126",
        "192.0.2.8 \u2013 192.0.2.11",
        "192.000.002.008 - 192.000.002.011 , 127 , a, b: 10.0.0.0-10.0.0.1",
        "10.0.0.1, Inc:192.0.2.8-192.0.2.11",
        ":192.0.2.8-192.0.2.11",
        "dead::192.0.2.8-192.0.2.11",
        "10.0.0.1:192.0.2.8-192.0.2.11",
        "Org, 200, Inc: #2:192.0.2.8 - 192.0.2.11",
    ],
    "2001:db8::/120": [
        "2001:DB8::7/120",
        "2001:db8:: - 2001:db8::ff , 000 , label",
        "Bad:2001:db8::-2001:db8::ff",
        "A-B: lab 1:2001:db8:0:0:0:0:0:0-2001:db8::ff",
    ],
    "224.0.0.0/3": ["224.0.0.0/3"],
    "": [
        "",
        "# x:192.0.2.8-192.0.2.11",
        "// 192.0.2.8",
        ";" * 5000,
        "192.0.2.8 - 192.0.2.11 , 128 , let in",
    ],
    Skip.AMBIGUOUS: [
        "192.0.2.8 192.0.2.11",
        "192.0.2.8,192.0.2.11",
        "192.0.2.8;192.0.2.11",
        "192.0.2.8,198.51.100.1,5",
    ],
    Skip.NO_ENTRY: [
        "192.0.2.256",
        "192.0.2",
        "192.0.2.8/33",
        "192.0.2.8/2",
        "192.0.2.11-192.0.2.8",
        "192.0.2.8-2001:db8::",
        "192.0.2.8 - 192.0.",
        "192.0.2.8 has made too many requests",
        "Your address: 192.0.2.8",
        "0.0.0.0 ads.example.org",
        "12:30:45",
    ],
}


@pytest.mark.parametrize(
    ("line", "meant"), [(line, meant) for meant, lines in SHAPES.items() for line in lines]
)
def test_a_line_blocks_what_its_publisher_meant(line, meant):
    found = read_line(line)
    if isinstance(found, list):
        found = " ".join(cidr for span in found for cidr in cidrs(span))
    assert found == meant


@settings(max_examples=100, deadline=None, derandomize=True)
@given(
    st.ip_addresses(network="192.0.0.0/8") | st.ip_addresses(network="2001::/16"),
    st.sampled_from(["{0}", "{0}/29", "{0}-{1}", "{0} - {1}"]),
)
def test_the_quick_reader_agrees_with_the_one_for_any_spelling(address, shape):
    line = shape.format(address, type(address)(int(address) | 0x3FF))
    assert read_line(line) == [span_of_text(line)]


@pytest.mark.parametrize(
    "content",
    [
        TEXT.replace("\n", "\r").encode("cp1252"),
        TEXT.replace("\n", "\r\n").encode("utf-8-sig") + b"\x1a",
        TEXT.encode("utf-16"),
        TEXT.encode("utf-16-be"),
        gzip.compress(PLAIN[:12]) + gzip.compress(PLAIN[12:]) + bytes(100),
        gzip.compress(PLAIN) + b"\r\n",
        gzip.compress(zipped(gzip.compress(PLAIN))),
        zipped(PLAIN[:20], b"Read me.\nAll of me.", b"<html>", b"", PLAIN[20:]),
        PLAIN.replace(b"nonsense", b"1" * 300_000),
    ],
    ids=[
        "cr",
        "bom",
        "utf-16",
        "unmarked",
        "gzips",
        "gzip and a line's end",
        "nested",
        "zip",
        "long line",
    ],
)
def test_packing_and_encoding_change_nothing(content):
    assert read(content) == (BLOCKED, 3, 1)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"Too many requests from 203.0.113.1", "no line"),
        (bytes(range(256)) * 9, "binary data"),
        (b"0.0.0.0/0", "half of the internet"),
        (b"::/0", "half of the internet"),
        (b"all:1.0.0.0-255.255.255.255", "half of the internet"),
        (b"<!DOCTYPE html>\n<pre>Your address:\n203.0.113.1\n</pre>", "web page"),
        (b'{\n "error": [\n  "203.0.113.1"\n ]\n}', "web page"),
        (b"203.0.113.1\n" + b"x\n" * 20_000, "most of its lines"),
        (gzip.compress(PLAIN)[:-4], "cut short"),
        (gzip.compress(PLAIN) + gzip.compress(PLAIN)[:1], "cut short"),
        (zipped(PLAIN)[:-30], "cut short"),
        (zipped(PLAIN, method=zipfile.ZIP_STORED).replace(b"113.7", b"113.8"), "damaged"),
        (zipped(PLAIN, method=zipfile.ZIP_BZIP2), "rare way"),
        (lzma.compress(PLAIN), "neither gzip nor zip"),
        (zipped(zipped(zipped(zipped(PLAIN)))), "times over"),
        (zipped(*[PLAIN] * 201), "200 files"),
        (gzip.compress(PLAIN) + bytes(2 << 20), "padding"),
        (gzip.compress(b"") * 10_001, "gzip members"),
        (gzip.compress(b"\n" * 2_000_001), "2,000,000 lines"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_is_no_whole_list_is_refused_with_the_cause(content, cause):
    with pytest.raises(InvalidInput, match=cause):
        read(content)


@pytest.mark.parametrize("pack", [bytes, gzip.compress, zipped, lambda b: zipped(gzip.compress(b))])
def test_too_large_a_list_is_refused_before_a_line_is_parsed(pack, monkeypatch):
    monkeypatch.setattr(limits, "MAX_BYTES", 1 << 20)
    with pytest.raises(InvalidInput, match="too large: the limit is 1 MiB"):
        texts_in(pack(b"203.0.113.7\n" * 100_000))


@pytest.mark.parametrize("pack", [gzip.compress, zipped])
@pytest.mark.parametrize("end", [b"\n", b""], ids=["lines", "one line"])
def test_an_archive_is_never_unpacked_into_memory(pack, end):
    content = pack(PLAIN + (b"#" * 10_000 + end) * 2000)
    read(PLAIN)  # which loads the models of encodings
    tracemalloc.start()
    try:
        assert read(content)[0] == BLOCKED
        assert tracemalloc.get_traced_memory()[1] < 10_000_000
    finally:
        tracemalloc.stop()


async def test_only_a_regular_file_of_a_bearable_size_is_opened(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    with open(tmp_path / "huge", "wb") as huge:
        huge.truncate(limits.MAX_BYTES + 1)
    causes = {
        "pipe": "pipe",
        "/dev/zero": "device",
        ".": "directory",
        "x": "no such",
        "huge": "MiB",
    }
    for name, cause in causes.items():
        with pytest.raises(InvalidInput, match=cause):
            await fetch(str(tmp_path / name), {})


@settings(max_examples=50, deadline=None, derandomize=True)
@given(
    st.lists(st.tuples(st.sampled_from([4, 6]), st.integers(0, 99), st.integers(0, 9)), min_size=1)
)
def test_ranges_in_any_order_are_merged_as_ipaddress_merges_them(triples):
    spans = [Span(version, first, first + more) for version, first, more in triples]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("trustnode.blocklists.range_map._RUN", 3)
        content = "\n".join("{}-{}".format(*span.ends()) for span in spans).encode()
        ranges = RangeMap.filled(parse(content).ranges["packed"], None)
    by_version = [[n for s in spans if s.version == v for n in s.networks()] for v in (4, 6)]
    expected = [network for some in by_version for network in collapse_addresses(some)]
    assert [network for span, _ in ranges for network in span.networks()] == expected


@pytest.mark.skipif(not SAMPLES.is_dir(), reason="../shared/data/lists is absent")
def test_the_samples():
    entries = {"commented.txt": 4, "mixed.dat": 3, "emule.dat": 2, "labels.p2p.gz": 3}
    for name, count in (entries | {"counted.txt": 2}).items():
        assert read((SAMPLES / name).read_bytes())[1:] == (count, 0)
    with pytest.raises(InvalidInput, match=r"web page|no line"):
        read((SAMPLES / "error-page.txt").read_bytes())


async def test_a_list_is_fetched_as_its_unpacked_lines(tmp_path):
    for content, lines in {
        zipped(b"192.0.2.1", PLAIN): b"192.0.2.1\n" + PLAIN,
        zipped(): b"",
    }.items():
        (tmp_path / "list").write_bytes(content)
        assert await fetch_list(str(tmp_path / "list")) == lines


def test_an_address_in_an_archives_readme_is_not_blocked():
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
        archive.writestr("list.txt", PLAIN)
        archive.writestr("docs/README.txt", "Our server is\n192.0.2.1\n")
    assert read(file.getvalue())[0] == BLOCKED
