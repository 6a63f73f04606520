from contextlib import ExitStack

import pytest

pytest.register_assert_rewrite("tests.homes.machine", "tests.homes.router")


@pytest.fixture
def internet(tmp_path):
    from tests.homes.internet import Internet

    with ExitStack() as stack:
        made = Internet(stack, tmp_path)
        yield made
        print(made.logs())  # pytest shows it if the test has failed
