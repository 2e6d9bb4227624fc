"""How each server is configured, started and asked whether it is there."""

import http.client
import json
import re
import socket
import struct
from dataclasses import dataclass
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

    def prepare(self, cache: Path, config: Path) -> list[str]:
        java = [_java(), "-Xmx512m", "-XX:+UseSerialGC", "-XX:TieredStopAtLevel=1"]
        java += ["-Djava.net.preferIPv4Stack=true", "-Dorg.slf4j.simpleLogger.defaultLogLevel=warn"]
        java += ["-cp", f"{fetch.kafka_jars(cache)}/*"]
        data = config.with_name("data")
        clients, controller = (f"{HOST}:{port}" for port in self.ports)
        properties = {
            "process.roles": "broker,controller",
            "node.id": 1,
            "controller.quorum.voters": f"1@{controller}",
            "listeners": f"PLAINTEXT://{clients},CONTROLLER://{controller}",
            "advertised.listeners": f"PLAINTEXT://{clients}",
            "controller.listener.names": "CONTROLLER",
            "listener.security.protocol.map": "PLAINTEXT:PLAINTEXT,CONTROLLER:PLAINTEXT",
            # Java reads this file as Latin-1 with \u escapes, which is how JSON spells a path too.
            "log.dirs": json.dumps(str(data))[1:-1],
            "auto.create.topics.enable": "false",
            "offsets.topic.replication.factor": 1,
            "offsets.topic.num.partitions": 1,
            "transaction.state.log.replication.factor": 1,
            "transaction.state.log.min.isr": 1,
            "group.initial.rebalance.delay.ms": 0,
            "log.cleaner.dedupe.buffer.size": 16 << 20,
        }
        config.write_text("".join(f"{key}={value}\n" for key, value in properties.items()))
        if not (data / "meta.properties").exists():
            cluster = ["-t", "Z2F0ZXR3aW4tbG9jYWwtMQ", "-c", str(config)]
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

    def prepare(self, cache: Path, config: Path) -> list[str]:
        influxd = fetch.influxd(cache)
        meta, data, wal = (
            json.dumps(str(config.with_name(name)), ensure_ascii=False)
            for name in ("meta", "data", "wal")
        )
        lines = [
            # Debian's build spells the switch one way, InfluxData's the other.
            "reporting-enabled = false",
            "reporting-disabled = true",
            f'bind-address = "{HOST}:{self.ports[1]}"',
            f"[meta]\ndir = {meta}",
            f"[data]\ndir = {data}\nwal-dir = {wal}\nquery-log-enabled = false",
            "[monitor]\nstore-enabled = false",
            f'[http]\nbind-address = "{HOST}:{self.ports[0]}"\nlog-enabled = false',
            '[logging]\nlevel = "warn"',
        ]
        config.write_text("\n".join(lines) + "\n", encoding="utf-8")
        return [str(influxd), "run", "-config", str(config)]

    def answers(self) -> bool:
        connection = http.client.HTTPConnection(HOST, self.ports[0], timeout=3)
        try:
            connection.request("GET", "/query?q=SHOW+DATABASES")
            answer = connection.getresponse()
            return answer.status == 200 and answer.getheader("X-Influxdb-Version") is not None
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
