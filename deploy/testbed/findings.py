"""Sums up the buyers' requests and the audit in a report."""

from collections import defaultdict
from dataclasses import dataclass
from math import ceil
from statistics import fmean
from typing import Any

from trustnode.lab.workload import SELLERS

Event = dict[str, Any]

_SETTLED = 1.0  # seconds after its acknowledgement from which a read must show a rating


@dataclass
class Phase:
    name: str
    start: float
    end: float
    dropped: int = 0  # datagrams, by the imposed faults


def summarise(
    setting: dict[str, Any],
    phases: list[Phase],
    events: list[Event],
    found: dict[str, dict[str, int]],
    ranking: list[dict[str, Any]],
) -> dict[str, Any]:
    """`found` has, for each subject and rater, how many ratings the audit saw."""
    saved = [event for event in events if "sequence" in event]
    acknowledged: defaultdict[str, list[Event]] = defaultdict(list)
    for event in saved:
        if event["ok"]:
            acknowledged[event["subject"]].append(event)

    def missing(event: Event) -> bool:
        return bool(found.get(event["subject"], {}).get(event["rater"], 0) < event["sequence"])

    def figures(chosen: list[Event]) -> dict[str, Any]:
        by_op = {op: [it for it in chosen if it["op"] == op] for op in ("report", "read", "rank")}
        complete = [read for read in by_op["read"] if read["ok"]]
        stale = sum(_is_stale(read, acknowledged[read["subject"]]) for read in complete)
        return {op: _requests(requests) for op, requests in by_op.items()} | {"stale_reads": stale}

    deferred = [event for event in saved if not event["ok"]]
    dealings = [event for event in events if "good" in event and not event["liar"]]
    return {
        "setting": setting,
        "phases": {
            phase.name: figures([it for it in events if phase.start <= it["at"] < phase.end])
            | {"dropped": phase.dropped}
            for phase in phases
        },
        "clients": figures([event for event in events if event["host"] in setting["clients"]]),
        "acknowledged": len(saved) - len(deferred),
        "lost": [event for event in saved if event["ok"] and missing(event)],
        "deferred": len(deferred),
        "deferred_found": sum(not missing(event) for event in deferred),
        "dealings": len(dealings),
        "bad_dealings": sum(not event["good"] for event in dealings),
        "model": ranking[0]["model"],
        "trust": {
            kind: fmean(it["value"] for it in ranking if SELLERS[it["subject"]] == kind)
            for kind in dict.fromkeys(SELLERS.values())
        },
    }


def as_markdown(report: dict[str, Any]) -> str:
    setting = report["setting"]
    rows = [
        "| Phase | Dropped | Reports | Acknowledged | Report ms | Reads | Complete | Stale "
        "| Read ms | Rank ms |",
        "|---" * 10 + "|",
    ]
    clients = {"clients, throughout": report["clients"]} if setting["clients"] else {}
    for name, it in (report["phases"] | clients).items():
        cells = [name, it.get("dropped", ""), *_cells(it["report"]), *_cells(it["read"])]
        cells[-1:] = it["stale_reads"], cells[-1], _cells(it["rank"])[-1]
        rows.append(f"| {' | '.join(map(str, cells))} |")
    trust = ", ".join(f"{kind} {value:.2f}" for kind, value in report["trust"].items())
    table = "\n".join(rows)
    return f"""# {setting["hosts"]} hosts on {setting["family"]}

Clients: {len(setting["clients"])}. Lying buyers: {len(setting["liars"])}. \
Cut off: {len(setting["cut_off"])}. Killed: {len(setting["killed"])}. \
Phases of {setting["seconds"]:g} s, {setting["delay"]:g} ms one way, {setting["loss"]:g}% loss.
Times are the median / the 99th percentile.

{table}

- Acknowledged ratings lost: **{len(report["lost"])} of {report["acknowledged"]}**.
- Ratings saved for later delivery: {report["deferred"]}, and the audit found \
{report["deferred_found"]} of them.
- Honest buyers' dealings that went badly: {report["bad_dealings"]} of {report["dealings"]}.
- An honest buyer's mean trust at the end ({report["model"]}): {trust}.
"""


def _is_stale(read: Event, acknowledged: list[Event]) -> bool:
    """A stale read counted fewer ratings than had been acknowledged when it began."""
    due: defaultdict[str, int] = defaultdict(int)
    for report in acknowledged:
        if report["at"] + report["seconds"] + _SETTLED < read["at"]:
            due[report["rater"]] = max(due[report["rater"]], report["sequence"])
    return bool(read["ratings"] < sum(due.values()))


def _requests(events: list[Event]) -> dict[str, Any]:
    """Failed requests count in the times too."""
    times = sorted(1000 * event["seconds"] for event in events)
    return {
        "count": len(events),
        "ok": sum(event["ok"] for event in events),
        **{
            f"p{rank}_ms": round(times[ceil(len(times) * rank / 100) - 1], 1) if times else None
            for rank in (50, 99)
        },
    }


def _cells(requests: dict[str, Any]) -> list[object]:
    if not requests["count"]:
        return [0, "", ""]
    times = f"{requests['p50_ms']:.0f} / {requests['p99_ms']:.0f}"
    return [requests["count"], f"{requests['ok'] / requests['count']:.1%}", times]
