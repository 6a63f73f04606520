"""Runs trustnode with the real clients, and with peers that really connect.

The cases in `cases/` mostly wait, so they run side by side, each on a host of its own. Only those
that pytest has selected are run, so `-k` picks one as usual.
"""

from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import pytest

from tests.trustnode.bittorrent.watch.cases import (
    block_lists,
    long_downloads,
    table,
    three_friends,
    watching,
)
from tests.trustnode.bittorrent.watch.hosts import Host

pytestmark = [pytest.mark.system, pytest.mark.longest]

AT_ONCE = 14  # the long ones come first, and the others take turns beside them
CASES = {
    "-".join([function.__name__, *arguments]): (function, arguments)
    for module in (long_downloads, table, three_friends, watching, block_lists)
    for function, *arguments in module.CASES
}


def run(name, folder):
    function, arguments = CASES[name]
    with ExitStack() as stack:
        function(Host(stack, folder), *arguments)


@pytest.fixture(scope="module")
def outcomes(request, tmp_path_factory):
    """Returns each selected case's folder and finished future."""
    items = [item for item in request.session.items if item.path == request.path]
    names = [item.callspec.params["name"] for item in items]
    folders = {name: tmp_path_factory.mktemp("case") / "host" for name in names}
    with ThreadPoolExecutor(AT_ONCE) as threads:
        return {name: (at, threads.submit(run, name, at)) for name, at in folders.items()}


@pytest.mark.parametrize("name", CASES)
def test_case(outcomes, name):
    folder, future = outcomes[name]
    for log in sorted([*folder.glob("*.log"), *folder.glob("*/*.log")]):
        print(log, log.read_text(errors="replace"), sep="\n")
    future.result()
