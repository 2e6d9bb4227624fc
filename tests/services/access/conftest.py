import pytest

from tests.services.access.rig import certificates


@pytest.fixture(scope="session")
def pems(tmp_path_factory):
    return certificates(tmp_path_factory.mktemp("pems"))
