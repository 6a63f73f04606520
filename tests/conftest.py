from importlib.util import find_spec
from pathlib import Path

import pytest
from hypothesis import settings

from tests.quarantine import bind_subprocesses

bind_subprocesses()
pytest.register_assert_rewrite(
    "tests.trustnode.bittorrent.watch.cases", "tests.trustnode.bittorrent.watch.programs"
)
settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

SHARED = Path(__file__).resolve().parents[2] / "shared"
NEED_LIBTORRENT = [
    Path(__file__).parent / "trustnode" / "bittorrent" / n for n in ("guard", "client")
]


class WithoutLibtorrent(pytest.File):
    """Stands in for a folder, whose conftest could not even be imported."""

    def collect(self):
        pytest.skip("libtorrent is not installed; it has no wheel for Python 3.14 or later")


def pytest_collect_directory(path, parent):
    if path in NEED_LIBTORRENT and not find_spec("libtorrent"):
        return WithoutLibtorrent.from_parent(parent, path=path)
    return None


def pytest_collection_modifyitems(items):
    items.sort(key=lambda item: not item.get_closest_marker("longest"))


@pytest.fixture(scope="session")
def bitcoin_otc():
    """The path of the real ratings."""
    path = SHARED / "data" / "bitcoin-otc.csv"
    if not path.exists():
        pytest.skip("../shared/data/bitcoin-otc.csv is not beside the checkout")
    return path
