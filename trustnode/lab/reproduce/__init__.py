"""The five papers' experiments, rerun on the production models. One module a paper."""

from collections.abc import Callable, Iterable
from importlib import import_module

from protocols.errors import InvalidInput, shown
from trustnode.lab.parallel import Advance, ignore, run_all
from trustnode.lab.reproduce.outcome import Outcome

PAPERS = ("runtrust", "codytrust", "fctrust", "sttm", "tmrr")

Experiment = Callable[[bool], Outcome]  # its argument asks for the quick size
Task = tuple[str, Experiment, bool]


def plan(papers: Iterable[str], quick: bool) -> list[Task]:
    """The experiments of these papers, or of all if none is named."""
    tasks = []
    for paper in dict.fromkeys([name.lower() for name in papers] or PAPERS):
        if paper not in PAPERS:
            raise InvalidInput(f"unknown paper {shown(paper)}; choose from {', '.join(PAPERS)}")
        module = import_module(f"{__name__}.{paper}")
        tasks += [(paper, experiment, quick) for experiment in module.EXPERIMENTS]
    return tasks


def reproduce(
    tasks: list[Task], jobs: int | None = None, advance: Advance = ignore
) -> dict[str, Outcome]:
    """Each paper's findings and panels. `advance` hears of each finished experiment."""
    papers = {paper: Outcome([], []) for paper, _, _ in tasks}
    for (paper, _, _), outcome in zip(tasks, run_all(_run, tasks, jobs, advance), strict=True):
        papers[paper].findings.extend(outcome.findings)
        papers[paper].panels.extend(outcome.panels)
    return papers


def _run(task: Task, advance: Advance) -> Outcome:
    _, experiment, quick = task
    outcome = experiment(quick)
    advance(1)
    return outcome
