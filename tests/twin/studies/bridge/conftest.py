import pytest

from twin.studies.bridge.deterioration import GROWTH, ModelCapacity
from twin.studies.bridge.lives import Chain
from twin.studies.bridge.model import Bridge
from twin.studies.bridge.monitoring import Monitoring


@pytest.fixture(scope="session")
def chains():
    """The paper's two cases, by the kind of damage."""
    made = {}
    for damage, sensors in (("scour", 12), ("corrosion", 24)):
        bridge, growth = Bridge.under(damage), GROWTH[damage]
        monitoring = Monitoring.of(bridge, growth.grid, sensors, 0.02)
        made[damage] = Chain(growth, ModelCapacity.of(bridge, growth.grid), monitoring, "laplace")
    return made
