"""Runs a market on every host while the network gets worse, and then audits the ratings."""

import json
import time
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from random import Random
from shlex import quote
from typing import Any

from deploy.testbed import peers
from deploy.testbed.faults import Faults, impose
from deploy.testbed.findings import Event, Phase, as_markdown, summarise
from deploy.testbed.fleet import Fleet
from deploy.testbed.inventory import Machine
from deploy.testbed.peers import STOP_WORKLOAD, WORKLOAD
from deploy.testbed.release import COMMAND, DATA, HOME, PYTHON, Release
from protocols.errors import InvalidInput, TrustnodeError
from trustnode.cli.output import note
from trustnode.lab.workload import LIAR_EVERY, SELLERS

MIN_SERVERS = 3  # so that a third is at least one

_EVENTS = f"{HOME}/events.jsonl"
_CRASH = f"{STOP_WORKLOAD}; systemctl kill --signal KILL trustnode; systemctl stop trustnode"
_MAX_SKEW = 0.5  # seconds; requests are sorted into phases by the hosts' clocks


@dataclass(frozen=True)
class Plan:
    seconds: float  # of each phase
    pause: float  # between a buyer's dealings, on average
    delay: float
    loss: float
    seed: int  # picks who is cut off and who dies


def run_experiment(fleet: Fleet, wheel: Path, plan: Plan, out: Path) -> dict[str, Any]:
    """Writes its files to `out`. The peers are left running, with no fault in force."""
    servers = fleet.inventory.servers
    if len(servers) < MIN_SERVERS:
        raise InvalidInput(f"the experiment needs {MIN_SERVERS} hosts that are no clients")
    out.mkdir(parents=True, exist_ok=True)
    random = Random(plan.seed)
    cut_off = random.sample(servers, len(servers) // 3)
    doomed = random.sample(servers, len(servers) // 3)
    liars = fleet.hosts[1::LIAR_EVERY]
    context = f"experiment-{time.time():.0f}"
    fleet.each(lambda host: _check_clock(fleet, host))
    installed = fleet.run_all(f"ls {COMMAND} 2>/dev/null || true")
    if bare := [host for host in fleet.hosts if not installed[host]]:  # others keep their release
        note(f"Installing on {len(bare)} hosts.")
        release = Release(wheel, fleet.inventory)
        fleet.apply(bare, release.build, release.activate)
    ids = peers.start(fleet)
    try:
        for trial in (Faults(plan.delay), Faults()):  # a host without netem fails at once
            impose(fleet, trial)
        fleet.each(lambda host: _start_buyer(fleet, host, plan, context, host in liars))
        phases = _run_phases(fleet, plan, cut_off, doomed)
        events = _collect(fleet, ids, liars)
        (out / "events.jsonl").write_text("".join(json.dumps(it) + "\n" for it in events))
        note("A newcomer reads every rated subject. The dead stay dead.")
        found = _audit(fleet, [host for host in servers if host not in doomed], context, events)
        judge = next(host for host in reversed(fleet.hosts) if host not in doomed + liars)
        rank = f"{COMMAND} rank --json --data-dir {DATA} --context {context} {' '.join(SELLERS)}"
        ranking = json.loads(fleet.run(judge, rank))
    finally:
        try:
            impose(fleet, Faults())
        finally:
            fleet.run_all(f"{STOP_WORKLOAD}; systemctl start trustnode")
    peers.start(fleet)
    peers.collect_logs(fleet, out / "logs")
    setting = {
        **asdict(plan),
        "hosts": len(fleet.hosts),
        "clients": [host.name for host in fleet.hosts if host.client],
        "family": "IPv6" if ":" in servers[0].address else "IPv4",
        "liars": [host.name for host in liars],
        "cut_off": [host.name for host in cut_off],
        "killed": [host.name for host in doomed],
    }
    report = summarise(setting, phases, events, found, ranking)
    (out / "report.json").write_text(json.dumps(report, indent=2) + "\n")
    (out / "report.md").write_text(as_markdown(report))
    return report


def _check_clock(fleet: Fleet, host: Machine) -> None:
    fleet.run(host, "true")  # connects, which takes longer than the skew allowed
    before = time.time()
    clock = float(fleet.run(host, "date +%s.%N"))
    if not before - _MAX_SKEW < clock < time.time() + _MAX_SKEW:
        raise TrustnodeError(f"{host.name}'s clock is {clock - before:+.1f} s off ours")


def _start_buyer(fleet: Fleet, host: Machine, plan: Plan, context: str, liar: bool) -> None:
    """Starts the host's buyer, which ends by itself if this machine goes away.

    It waits for the buyer's first request, so that a slow host misses no phase.
    """
    longest = round(6 * plan.seconds + 600)
    fleet.run(
        host,
        f"{STOP_WORKLOAD}; systemd-run --quiet --collect --unit {WORKLOAD} --uid trustnode "
        f"-p RuntimeMaxSec={longest} -p StandardOutput=truncate:{_EVENTS} -p StandardError=journal "
        f"{PYTHON} -m trustnode.lab.workload {DATA} --probe --context {context} "
        f"--pause {plan.pause} --dealings {round(longest / plan.pause)}" + " --liar" * liar,
    )
    is_starting = f"systemctl is-active --quiet {WORKLOAD} && test ! -s {_EVENTS}"
    fleet.run(host, f"while {is_starting}; do sleep 0.5; done")


def _run_phases(
    fleet: Fleet, plan: Plan, cut_off: list[Machine], doomed: list[Machine]
) -> list[Phase]:
    """The buyers never wait, so faults strike requests that are under way."""
    lossy = Faults(plan.delay, plan.loss)
    steps = {
        "calm": Faults(),
        "delay": Faults(plan.delay),
        "loss": lossy,
        "partition": replace(lossy, cut_off=tuple(cut_off)),
        "healed": lossy,
        "node loss": lossy,
    }
    phases: list[Phase] = []
    for name, faults in steps.items():
        note(f"Phase {len(phases) + 1} of {len(steps)}: {name}.")
        dropped = impose(fleet, faults)
        if phases:
            phases[-1].dropped = dropped
        start = time.time()
        if name == "node loss":
            fleet.run_all(_CRASH, doomed)
        time.sleep(plan.seconds)
        phases.append(Phase(name, start, time.time()))
    fleet.run_all(STOP_WORKLOAD)
    phases[-1].dropped = impose(fleet, Faults())
    return phases


def _collect(fleet: Fleet, ids: dict[Machine, str], liars: list[Machine]) -> list[Event]:
    def collect(host: Machine) -> list[Event]:
        who = {"host": host.name, "rater": ids[host], "liar": host in liars}
        if lines := fleet.run(host, f"cat {_EVENTS}; rm {_EVENTS}").splitlines():
            return [json.loads(line) | who for line in lines]
        raise TrustnodeError(f"{host.name} made no request; see `journalctl -u {WORKLOAD}`")

    return [event for events in fleet.each(collect).values() for event in events]


def _audit(
    fleet: Fleet, alive: list[Machine], context: str, events: list[Event]
) -> dict[str, dict[str, int]]:
    node = fleet.inventory.membership
    node["listen"] = "[::]:0" if ":" in alive[0].address else "0.0.0.0:0"
    node["bootstrap"] = [host.endpoint for host in alive]
    subjects = sorted({event["subject"] for event in events if event["op"] == "report"})
    script = quote(Path(__file__).with_name("audit.py").read_text())
    task = json.dumps({"node": node, "context": context, "subjects": subjects})
    command = f"cd /; runuser -u trustnode -- {PYTHON} -c {script}"
    found: dict[str, dict[str, int]] = json.loads(fleet.run(alive[0], command, task))
    return found
