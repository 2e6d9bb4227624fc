import pytest

from tests.services.files.followed import Watch
from tests.services.files.loggers import Logger


@pytest.fixture
def log(tmp_path):
    return tmp_path / "gate.csv"


@pytest.fixture(params=["running", "restarted"])
def pause(request):
    """What happens to the follower while the files change."""
    return Watch.restart if request.param == "restarted" else lambda watch: None


@pytest.fixture
def logger(tmp_path):
    return Logger(tmp_path)
