from deploy.testbed.findings import Phase, as_markdown, summarise
from trustnode.lab.workload import SELLERS

SETTING = {"hosts": 2, "family": "IPv4", "seconds": 10, "delay": 0, "loss": 0}
SETTING |= {"clients": ["b"], "liars": [], "cut_off": [], "killed": []}
RANKING = [{"subject": seller, "model": "mean", "value": 0.5} for seller in SELLERS]


def event(op, at, ok=True, seconds=0.01, host="a", **more):
    who = {"host": host, "rater": host, "liar": False}
    return {"op": op, "at": at, "ok": ok, "seconds": seconds, "subject": "s", **who, **more}


def findings(events, found=None):
    phases = [Phase("calm", 0, 10), Phase("loss", 10, 20, 7)]
    return summarise(SETTING, phases, events, found or {}, RANKING)


def test_a_rating_is_lost_unless_its_own_raters_statement_reaches_it():
    events = [event("report", n, sequence=n) for n in (1, 2, 3)]
    events.append(event("report", 4, host="b", sequence=1))
    report = findings(events, {"s": {"a": 2, "c": 9}})
    assert [(it["rater"], it["sequence"]) for it in report["lost"]] == [("a", 3), ("b", 1)]
    assert "**2 of 4**" in as_markdown(report)
    assert findings(events, {"s": {"a": 3, "b": 1}})["lost"] == []


def test_a_rating_that_was_not_acknowledged_is_counted_apart():
    events = [event("report", n, ok=False, sequence=n) for n in (1, 2)]
    report = findings([*events, event("report", 3, ok=False)], {"s": {"a": 1}})
    assert (report["acknowledged"], report["lost"]) == (0, [])
    assert (report["deferred"], report["deferred_found"]) == (2, 1)


def test_a_read_is_stale_if_it_claims_to_be_complete_and_lacks_a_settled_rating():
    events = [
        event("report", 1, sequence=1),
        event("read", 1.5, ratings=0),  # too soon to tell
        event("read", 5, ratings=1),
        event("read", 12, ratings=0),
        event("read", 13, ratings=0, ok=False),
    ]
    assert [it["stale_reads"] for it in findings(events)["phases"].values()] == [0, 1]


def test_failures_count_in_the_times_of_the_phase_they_began_in():
    events = [event("rank", 9.9, ok=n <= 90, seconds=n / 1000) for n in range(1, 101)]
    phases = findings(events)["phases"]
    assert phases["calm"]["rank"] == {"count": 100, "ok": 90, "p50_ms": 50, "p99_ms": 99}
    assert phases["loss"]["rank"] == {"count": 0, "ok": 0, "p50_ms": None, "p99_ms": None}
