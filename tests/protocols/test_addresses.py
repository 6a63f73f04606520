import pytest
from hypothesis import given
from hypothesis import strategies as st

from protocols.addresses import looks_like_address, rated_as
from protocols.records.ratings import canonical_subject
from trustnode.blocklists.lines import span_in_line

FOUR, SIX = "ip:203.0.113.7", "ip:2001:db8::7"


@pytest.mark.parametrize("prefix", ["", "ip:", "IP: ", "\ufeff"])
@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        ("203.0.113.7", FOUR),
        ("203.0.113.7:6881", FOUR),
        ("203.000.113.007", FOUR),
        ("203.000.113.007:06881", FOUR),
        ("[203.0.113.7]:6881", FOUR),
        ("203.0.113.7\u200e", FOUR),
        ("\uff12\uff10\uff13.0.113.7", FOUR),
        ("203.0.113.7/32", FOUR),
        ("203.0.113.7 - 203.0.113.7", FOUR),
        ("[::ffff:203.0.113.7]:6881", FOUR),
        ("::FFFF:CB00:7107", FOUR),
        ("2001:0DB8:0:0:0:0:0:7", SIX),
        ("[2001:db8::7]", SIX),
        ("[2001:db8::7%eth0]:6881", SIX),
        ("203.0.113.0/255.255.255.0", "ip:203.0.113.0/24"),
        ("203.0.113.0-203.0.113.255", "ip:203.0.113.0/24"),
        ("::ffff:203.0.113.0/120", "ip:203.0.113.0/24"),
    ],
)
def test_an_address_is_rated_under_one_name(prefix, typed, meant):
    assert rated_as(canonical_subject(prefix + typed)) == meant


@pytest.mark.parametrize("form", ['"{}"', "<{}>", "({})", "/{}:6881", "{}.", "{},"])
def test_an_address_copied_from_a_log_is_read(form):
    assert rated_as(form.format("203.0.113.7")) == rated_as("203.0.113[.]7") == FOUR


@pytest.mark.parametrize(
    "name",
    [
        *("shop", "seed.example:6881", "1.2.3", "v1.2.3.4", "1.2.3.4.5", "12:30:45", "3.14"),
        *("00:1a:2b:3c:4d:5e", "std::vector", "me@203.0.113.7", "http://203.0.113.7/a"),
        *("seller:203.0.113.7", "2024-01-01 10:00:00 - 11:00:00", "AC-DC"),
    ],
)
def test_a_name_stays_a_name(name):
    assert (rated_as(name), looks_like_address(name), span_in_line(name)) == (name, False, None)


@pytest.mark.parametrize(
    ("line", "networks"),
    [
        ("203.0.113.4-203.0.113.8", ["203.0.113.4/30", "203.0.113.8/32"]),
        ("203.000.113.000 - 203.000.113.255 , 000 , Org, Inc.", ["203.0.113.0/24"]),
        ("Org: 5, Inc.:203.0.113.0-203.0.113.255", ["203.0.113.0/24"]),
        ("2001:db8:: - 2001:db8::ffff , 000 , trustnode denied", ["2001:db8::/112"]),
        ("2001:db8:10::/48  # campus", ["2001:db8:10::/48"]),
        ("Org:2001:db8::-2001:db8::ff", ["2001:db8::/120"]),
        ("Bad:2001:db8::4-2001:db8::5", ["2001:db8::4/127"]),
        ("203.0.113.0/24 ; SBL1", ["203.0.113.0/24"]),
        ("203.0.113.5\t9", ["203.0.113.5/32"]),
        *(
            (line, [])
            for line in (
                *("203.0.113.7,203.0.113.8", "2001:db8::7 2001:db8::8", "203.0.113.7:99999"),
                *("203.0.113.9-203.0.113.1", "203.0.113.1-2001:db8::1", "203.0.113.1-9"),
                *("2001:db8:::7", "[2001:db8::7]:x"),
                *("203.0.113.x", "203.0.*"),
                "203.0.113.0 - 203.0.113.9 , 200 , its level lets it in",
                "203.0.113.0-203.0.113.9, 198.51.100.0-198.51.100.9",
            )
        ),
    ],
)
def test_a_line_of_a_list_is_read_or_known_to_be_one(line, networks):
    span = span_in_line(line)
    assert list(map(str, span.networks() if span else [])) == networks
    assert looks_like_address(line)


@given(st.ip_addresses(), st.sampled_from(["{}", "[{}]:1", "ip:{}/24", "{}%a"]))
def test_managers_take_the_name_that_an_address_is_rated_under(address, form):
    name = rated_as(canonical_subject(form.format(address.exploded)))
    assert name.startswith("ip:") or form == "{}%a"
    assert canonical_subject(name) == name
    assert rated_as(name) == name
