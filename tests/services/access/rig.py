"""A private authority, and a Kafka and an InfluxDB that admit only who they should."""

import shutil
import socket
import subprocess
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

import httpx
import pytest

from deploy.stack.private import free_port, free_ports, private
from deploy.stack.servers import HOST, Influx, Kafka
from services.tls import trusting

# Every secret of these tests holds this word, so one search finds any that leaks.
CANARY = "canary"
KAFKA_PASSWORD = f"{CANARY}-of-kafka"
KEY_PASSWORD = f"{CANARY}-of-the-key"
INFLUX_PASSWORD = f"{CANARY}-of-influxdb"
MECHANISMS = ("PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512")


def certificates(folder):
    """`ca` has signed `server`, for 127.0.0.1 alone, and `client`. `stranger` signed itself."""
    if shutil.which("openssl") is None:
        pytest.skip("openssl is not on the PATH")

    def make(name, *options):
        key = ["-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-keyout", f"{name}.key"]
        about = ["-subj", f"/CN={name}", "-days", "2", "-out", f"{name}.pem"]
        command = ["openssl", "req", "-x509", *key, *about, *options]
        subprocess.run(command, cwd=folder, check=True, capture_output=True)

    signed = ["-CA", "ca.pem", "-CAkey", "ca.key", "-addext", "basicConstraints=CA:FALSE"]
    make("ca", "-nodes", "-addext", "keyUsage=keyCertSign")
    make("stranger", "-nodes")
    make("server", "-nodes", *signed, "-addext", f"subjectAltName=IP:{HOST}")
    make("client", "-passout", f"pass:{KEY_PASSWORD}", *signed)
    both = [(folder / f"server.{ending}").read_text() for ending in ("key", "pem")]
    (folder / "keystore.pem").write_text("".join(both))
    return folder


class HttpsInflux(Influx):
    def answers(self):
        with suppress(OSError), socket.create_connection((HOST, self.ports[0]), timeout=3):
            return True
        return False


@dataclass(frozen=True)
class Secured:
    pems: Path
    # By the listener's protocol. SSL wants a client's certificate.
    ports: dict[str, int]
    influx_url: str

    def query(self, text, database=""):
        answer = httpx.post(
            f"{self.influx_url}/query",
            data={"q": text, "db": database},
            auth=("admin", INFLUX_PASSWORD),
            verify=trusting(str(self.pems / "ca.pem"), ""),
            trust_env=False,
        )
        (result,) = answer.raise_for_status().json()["results"]
        return [row for series in result.get("series", []) for row in series.get("values", [])]


@contextmanager
def secured(folder, pems):
    listeners = {"SSL": free_port(), "SASL_SSL": free_port()}
    module, login = "org.apache.kafka.common.security", "listener.name.sasl_ssl.{}.sasl.jaas.config"
    kafka = Kafka(
        ports=free_ports(),
        listeners=listeners,
        scram_users=[(mechanism, "twin", KAFKA_PASSWORD) for mechanism in MECHANISMS[1:]],
        properties={
            "ssl.keystore.type": "PEM",
            "ssl.keystore.location": pems / "keystore.pem",
            "ssl.truststore.type": "PEM",
            "ssl.truststore.location": pems / "ca.pem",
            "listener.name.ssl.ssl.client.auth": "required",
            "sasl.enabled.mechanisms": ",".join(MECHANISMS),
            login.format("plain"): f"{module}.plain.PlainLoginModule required "
            f'user_twin="{KAFKA_PASSWORD}";',
            login.format("scram-sha-256"): f"{module}.scram.ScramLoginModule required;",
            login.format("scram-sha-512"): f"{module}.scram.ScramLoginModule required;",
        },
    )
    http = {"auth-enabled": True, "https-enabled": True}
    http["https-certificate"] = str(pems / "keystore.pem")
    influx = HttpsInflux(ports=free_ports(), sections={"http": http})
    with private(folder, kafka, influx) as (_, running):
        ports = {"PLAINTEXT": kafka.ports[0], **listeners}
        servers = Secured(pems, ports, f"https://{running.address}")
        servers.query(f"CREATE USER admin WITH PASSWORD '{INFLUX_PASSWORD}' WITH ALL PRIVILEGES")
        yield servers
