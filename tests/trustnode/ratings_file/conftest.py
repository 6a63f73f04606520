import pytest

from protocols.errors import InvalidInput
from trustnode.ratings_file import ReadOptions, read_ratings


@pytest.fixture
def read(tmp_path):
    """Read text or bytes as a file. Keywords are options."""

    def read(content, own=False, **options):
        path = tmp_path / "ratings.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_ratings(path, ReadOptions(**options), own=own)

    return read


@pytest.fixture
def refusal(read):
    """The message with which a file is refused."""

    def refusal(content, **options):
        with pytest.raises(InvalidInput) as error:
            read(content, **options)
        return str(error.value).partition("ratings.csv: ")[2]

    return refusal
