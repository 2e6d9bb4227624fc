"""The settings file, one module per table."""

from typing import Literal

from msgspec import Struct, field

from schemas.messages import GateId
from schemas.settings.embedded import ServerSettings
from schemas.settings.fleet import InfluxSettings, KafkaSettings
from schemas.settings.gate import GateSettings
from schemas.settings.notifications import NotificationSettings

__all__ = ["GateSettings", "Settings"]


class Settings(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """A whole settings file. Once loaded, every path in it is absolute."""

    version: Literal[1] = 1
    kafka: KafkaSettings = field(default_factory=KafkaSettings)
    influxdb: InfluxSettings = field(default_factory=InfluxSettings)
    server: ServerSettings = field(default_factory=ServerSettings)
    notifications: NotificationSettings = field(default_factory=NotificationSettings)
    gates: dict[GateId, GateSettings] = {}
