"""The `[kafka]` and `[influxdb]` tables."""

from typing import Literal

from msgspec import Struct


class KafkaSettings(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    servers: str = "127.0.0.1:19092"
    prefix: str = "gatetwin"


class InfluxSettings(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    url: str = "http://127.0.0.1:18086"
    bucket: str = "gatetwin"
    api: Literal["v1", "v2"] = "v2"
