"""How each server is configured, started and asked whether it is there."""

import http.client
import json
import re
import socket
import struct
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Protocol

from deploy.stack import fetch

HOST = "127.0.0.1"
OLDEST_JAVA = 17


class Server(Protocol):
    @property
    def name(self) -> str: ...

    @property
    def ports(self) -> tuple[int, int]:
        """The port for clients, then the one that the server needs for itself."""

    def prepare(self, cache: Path, config: Path) -> list[str]:
        """Writes `config`, beside which the data lives. Returns a command that names `config`."""

    def answers(self) -> bool: ...


@dataclass(frozen=True)
class Kafka:
    ports: tuple[int, int] = (19092, 19093)
    name: str = "Kafka"
    # Broker properties, which add to ours or replace them.
    properties: Mapping[str, object] = field(default_factory=dict)
    # More ports, by their protocol, which is also the listener's name: SSL, SASL_SSL and so on.
    listeners: Mapping[str, int] = field(default_factory=dict)
    # (mechanism, user, password). They are stored at the first start, when the log is formatted.
    scram_users: Sequence[tuple[str, str, str]] = ()

    def prepare(self, cache: Path, config: Path) -> list[str]:
        java = [_java(), "-Xmx512m", "-XX:+UseSerialGC", "-XX:TieredStopAtLevel=1"]
        java += ["-Djava.net.preferIPv4Stack=true", "-Dorg.slf4j.simpleLogger.defaultLogLevel=warn"]
        java += ["-cp", f"{fetch.kafka_jars(cache)}/*"]
        data = config.with_name("data")
        controller = f"{HOST}:{self.ports[1]}"
        listeners = {"PLAINTEXT": self.ports[0], **self.listeners}
        clients = ",".join(f"{name}://{HOST}:{port}" for name, port in listeners.items())
        protocols = "".join(f"{name}:{name}," for name in listeners)
        properties = {
            "process.roles": "broker,controller",
            "node.id": 1,
            "controller.quorum.voters": f"1@{controller}",
            "listeners": f"{clients},CONTROLLER://{controller}",
            "advertised.listeners": clients,
            "controller.listener.names": "CONTROLLER",
            "listener.security.protocol.map": f"{protocols}CONTROLLER:PLAINTEXT",
            # Java reads this file as Latin-1 with \u escapes, which is how JSON spells a path too.
            "log.dirs": json.dumps(str(data))[1:-1],
            "auto.create.topics.enable": "false",
            "offsets.topic.replication.factor": 1,
            "offsets.topic.num.partitions": 1,
            "transaction.state.log.replication.factor": 1,
            "transaction.state.log.min.isr": 1,
            "group.initial.rebalance.delay.ms": 0,
            "log.cleaner.dedupe.buffer.size": 16 << 20,
            **self.properties,
        }
        config.write_text("".join(f"{key}={value}\n" for key, value in properties.items()))
        if not (data / "meta.properties").exists():
            cluster = ["-t", "Z2F0ZXR3aW4tbG9jYWwtMQ", "-c", str(config)]
            for mechanism, user, password in self.scram_users:
                cluster += ["--add-scram", f"{mechanism}=[name={user},password={password}]"]
            fetch.call([*java, "kafka.tools.StorageTool", "format", *cluster], "format Kafka's log")
        return [*java, "kafka.Kafka", str(config)]

    def answers(self) -> bool:
        # An ApiVersions request; a broker's answer repeats its number and gives error code 0.
        number = 0x67617465
        try:
            with socket.create_connection((HOST, self.ports[0]), timeout=3) as connection:
                connection.sendall(struct.pack(">ihhih", 10, 18, 0, number, -1))
                with connection.makefile("rb") as answer:
                    return answer.read(10)[4:] == struct.pack(">ih", number, 0)
        except OSError:
            return False


@dataclass(frozen=True)
class Influx:
    ports: tuple[int, int] = (18086, 18088)
    name: str = "InfluxDB"
    # More settings, as {"http": {"auth-enabled": True}}.
    sections: Mapping[str, Mapping[str, object]] = field(default_factory=dict)

    def prepare(self, cache: Path, config: Path) -> list[str]:
        influxd = fetch.influxd(cache)
        meta, data, wal = (str(config.with_name(name)) for name in ("meta", "data", "wal"))
        sections: dict[str, dict[str, object]] = {
            "meta": {"dir": meta},
            "data": {"dir": data, "wal-dir": wal, "query-log-enabled": False},
            "monitor": {"store-enabled": False},
            "http": {"bind-address": f"{HOST}:{self.ports[0]}", "log-enabled": False},
            "logging": {"level": "warn"},
        }
        lines = [
            # Debian's build spells the switch one way, InfluxData's the other.
            "reporting-enabled = false",
            "reporting-disabled = true",
            f'bind-address = "{HOST}:{self.ports[1]}"',
        ]
        for name in sections | dict(self.sections):
            lines.append(f"[{name}]")
            for key, value in {**sections.get(name, {}), **self.sections.get(name, {})}.items():
                lines.append(f"{key} = {json.dumps(value, ensure_ascii=False)}")
        config.write_text("\n".join(lines) + "\n", encoding="utf-8")
        return [str(influxd), "run", "-config", str(config)]

    def answers(self) -> bool:
        connection = http.client.HTTPConnection(HOST, self.ports[0], timeout=3)
        try:
            connection.request("GET", "/query?q=SHOW+DATABASES")
            answer = connection.getresponse()
            # With `auth-enabled` it is there, but does not let us in.
            there = answer.status in (200, 401, 403)
            return there and answer.getheader("X-Influxdb-Version") is not None
        except (OSError, http.client.HTTPException):
            return False
        finally:
            connection.close()


def _java() -> str:
    remedy = f"Kafka needs Java {OLDEST_JAVA} or later (apt-get install default-jre-headless)."
    java = fetch.program("java", remedy)
    version = re.search(r'version "(\d+)', fetch.call([java, "-version"], "run Java"))
    if version and int(version[1]) < OLDEST_JAVA:
        raise fetch.StackError(f"{java} is too old. {remedy}")
    return java
