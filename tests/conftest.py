from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

SHARED = Path(__file__).resolve().parents[2] / "shared"


@pytest.fixture(scope="session")
def bitcoin_otc():
    """The path of the real ratings."""
    path = SHARED / "data" / "bitcoin-otc.csv"
    if not path.exists():
        pytest.skip("../shared/data/bitcoin-otc.csv is not beside the checkout")
    return path
