import pytest

from tests.services.book.rig import Clock, opened


@pytest.fixture
def clock():
    return Clock()


@pytest.fixture
def path(tmp_path):
    return tmp_path / "book.sqlite"


@pytest.fixture
def book(path, clock):
    with opened(path, clock) as book:
        yield book
