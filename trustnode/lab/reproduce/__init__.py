"""Reruns the five papers' experiments on the production models. Each paper has a module."""

from collections.abc import Callable, Iterable
from functools import partial

from protocols.errors import InvalidInput, shown
from trustnode.lab.parallel import Advance, ignore, run_all
from trustnode.lab.plots import Panel
from trustnode.lab.reproduce import codytrust, fctrust, runtrust, sttm, tmrr
from trustnode.lab.reproduce.findings import Comparison, Findings

Experiment = Callable[[bool], Findings]  # its argument asks for the quick size

PAPERS: dict[str, list[Experiment]] = {
    paper.__name__.rpartition(".")[2]: paper.EXPERIMENTS
    for paper in (runtrust, codytrust, fctrust, sttm, tmrr)
}


def plan(papers: Iterable[str]) -> list[tuple[str, Experiment]]:
    """Returns the experiments of these papers, or of all if none is named."""
    names = dict.fromkeys([name.lower() for name in papers] or PAPERS)
    if unknown := [name for name in names if name not in PAPERS]:
        raise InvalidInput(f"unknown paper {shown(unknown[0])}; choose from {', '.join(PAPERS)}")
    return [(paper, experiment) for paper in names for experiment in PAPERS[paper]]


def reproduce(
    planned: list[tuple[str, Experiment]], quick: bool, jobs: int | None, advance: Advance = ignore
) -> tuple[dict[str, list[Comparison]], dict[str, list[Panel]]]:
    """Returns each paper's comparisons, and its panels. An experiment is a step of progress."""
    results = run_all([partial(_run, one, quick) for _, one in planned], jobs, advance)
    comparisons: dict[str, list[Comparison]] = {}
    panels: dict[str, list[Panel]] = {}
    for (paper, _), found in zip(planned, results, strict=True):
        comparisons.setdefault(paper, []).extend(f for f in found if isinstance(f, Comparison))
        panels.setdefault(paper, []).extend(f for f in found if isinstance(f, Panel))
    return comparisons, panels


def _run(experiment: Experiment, quick: bool, advance: Advance) -> list[Comparison | Panel]:
    found = list(experiment(quick))
    advance(1)
    return found
