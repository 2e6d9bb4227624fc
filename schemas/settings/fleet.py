"""The `[kafka]` and `[influxdb]` tables."""

from typing import Annotated, Literal
from urllib.parse import urlsplit

from msgspec import Meta, Struct

# Safe in a topic's name and between InfluxQL's quotes.
Name = Annotated[str, Meta(pattern=r"^[A-Za-z0-9][A-Za-z0-9_.-]{0,127}$(?!\n)")]


class KafkaSettings(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    # host:port, or several with commas between.
    servers: str = "127.0.0.1:19092"
    prefix: Name = "gatetwin"
    # These three count only when a topic is created. `replicas` None: up to three brokers.
    partitions: Annotated[int, Meta(ge=1, le=1_000)] = 8
    replicas: Annotated[int, Meta(ge=1, le=100)] | None = None
    retention_days: Annotated[float, Meta(gt=0, le=100_000)] = 30.0
    # How long a producer waits for Kafka before it gives up.
    timeout_s: Annotated[float, Meta(ge=1, le=3_600)] = 30.0
    # How long a worker may be silent before the others take its gates. Brokers refuse less than 6.
    takeover_s: Annotated[float, Meta(ge=6, le=300)] = 20.0

    def __post_init__(self) -> None:
        for server in self.addresses:
            host, _, port = server.rpartition(":")
            if not host or "/" in host or not port.isdecimal() or not 0 < int(port) < 2**16:
                raise ValueError(f"`servers` needs host:port, as in 127.0.0.1:9092, not {server!r}")

    @property
    def addresses(self) -> list[str]:
        return [server.strip() for server in self.servers.split(",")]


class InfluxSettings(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    url: str = "http://127.0.0.1:18086"
    # Under api = "v1", the database.
    bucket: Name = "gatetwin"
    org: str = "gatetwin"
    api: Literal["v1", "v2"] = "v2"
    # How long `recent_bucket` keeps raw readings and the workers' samples.
    raw_retention_days: Annotated[int, Meta(ge=1, le=36_500)] = 30

    def __post_init__(self) -> None:
        url = urlsplit(self.url)
        if url.scheme not in ("http", "https") or not url.hostname or url.port == 0:
            raise ValueError("`url` needs a scheme and a host, as in http://127.0.0.1:8086")
        if url.username is not None:
            raise ValueError("`url` may hold no password: put it in GATETWIN_INFLUXDB_TOKEN")

    @property
    def recent_bucket(self) -> str:
        return f"{self.bucket}_recent"
