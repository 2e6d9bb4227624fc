"""The `[kafka]` and `[influxdb]` tables."""

import re
from typing import Annotated, Literal
from urllib.parse import urlsplit

from msgspec import Meta, Struct

# Safe in a topic's name and between InfluxQL's quotes.
Name = Annotated[str, Meta(pattern=r"^[A-Za-z0-9][A-Za-z0-9_.-]{0,127}$(?!\n)")]

KAFKA_PASSWORD_VARIABLE = "GATETWIN_KAFKA_PASSWORD"
KAFKA_KEY_VARIABLE = "GATETWIN_KAFKA_KEY_PASSWORD"
_LOOPBACK = re.compile(r"(localhost|127(\.\d+){3}|\[::1\]):\d+")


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
    # None: on as soon as there is a certificate or a login.
    tls: bool | None = None
    # PEM files: the authorities to trust instead of the system's, and this client's identity.
    ca_file: str | None = None
    cert_file: str | None = None
    key_file: str | None = None
    sasl: Literal["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512"] | None = None
    user: str | None = None

    def __post_init__(self) -> None:
        if "@" in self.servers:
            raise ValueError(
                "`servers` may hold no user or password. Set `sasl` and `user`, and put the "
                f"password in {KAFKA_PASSWORD_VARIABLE}"
            )
        for server in self.addresses:
            host, _, port = server.rpartition(":")
            if not host or "/" in host or not port.isdecimal() or not 0 < int(port) < 2**16:
                raise ValueError(f"`servers` needs host:port, as in 127.0.0.1:9092, not {server!r}")
        self._check_security()

    def _check_security(self) -> None:
        if (self.sasl is None) != (self.user is None):
            raise ValueError('a login needs both `user` and `sasl`, as in sasl = "SCRAM-SHA-512"')
        if self.key_file and not self.cert_file:
            raise ValueError("`key_file` needs its certificate. Add `cert_file`")
        if self.tls is False and (self.ca_file or self.cert_file):
            raise ValueError("with tls = false no certificate would be used. Take one of them out")
        local = all(map(_LOOPBACK.fullmatch, self.addresses))
        if self.tls is False and self.sasl == "PLAIN" and not local:
            raise ValueError("PLAIN would send the password unencrypted. Take out tls = false")

    @property
    def encrypted(self) -> bool:
        return bool(self.ca_file or self.cert_file or self.sasl) if self.tls is None else self.tls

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
    # For https: the authorities (PEM) to trust instead of the system's.
    ca_file: str | None = None

    def __post_init__(self) -> None:
        # Before it is parsed, since a parser's complaint quotes a part of it.
        if re.search("[@?]", self.url):
            raise ValueError("`url` may hold no password: put it in GATETWIN_INFLUXDB_TOKEN")
        url = urlsplit(self.url)
        if url.scheme not in ("http", "https") or not url.hostname or url.port == 0:
            raise ValueError("`url` needs a scheme and a host, as in http://127.0.0.1:8086")
        if self.ca_file and url.scheme != "https":
            raise ValueError("`ca_file` is for https, and `url` is not encrypted. Write https://")

    @property
    def recent_bucket(self) -> str:
        return f"{self.bucket}_recent"
