"""How every client reaches Kafka: addresses, encryption and login. Nothing falls back to less."""

import ssl
from functools import lru_cache
from typing import Any

from schemas.errors import InputError
from schemas.settings.fleet import KAFKA_KEY_VARIABLE, KAFKA_PASSWORD_VARIABLE, KafkaSettings
from services.secrecy import from_environment
from services.tls import load_identity, trusting

CA_SETTING = "`ca_file` under [kafka]"


def client_options(kafka: KafkaSettings) -> dict[str, Any]:
    """For aiokafka's producer, consumer and admin client."""
    return {"bootstrap_servers": kafka.addresses, "client_id": "gatetwin"} | security_options(kafka)


def security_options(kafka: KafkaSettings) -> dict[str, Any]:
    protocol = "SSL" if kafka.encrypted else "PLAINTEXT"
    options = {"security_protocol": protocol, "ssl_context": _context(kafka)}
    if kafka.sasl is None:
        return options
    return options | {
        "security_protocol": f"SASL_{protocol}",
        "sasl_mechanism": kafka.sasl,
        "sasl_plain_username": kafka.user,
        "sasl_plain_password": _password(),
    }


def faust_options(kafka: KafkaSettings) -> dict[str, Any]:
    import faust

    context, credentials = _context(kafka), None
    if kafka.sasl is not None:
        credentials = faust.SASLCredentials(
            username=kafka.user, password=_password(), mechanism=kafka.sasl, ssl_context=context
        )
    elif context is not None:
        credentials = faust.SSLCredentials(context)
    return {
        "broker": [f"kafka://{address}" for address in kafka.addresses],
        "broker_credentials": credentials,
    }


def _password() -> str:
    if not (password := from_environment(KAFKA_PASSWORD_VARIABLE)):
        raise InputError(
            f"`sasl` under [kafka] needs a password, and {KAFKA_PASSWORD_VARIABLE} is not set. "
            "Put the password there, where this command runs."
        )
    return password


def _context(kafka: KafkaSettings) -> ssl.SSLContext | None:
    return _load(kafka.ca_file, kafka.cert_file, kafka.key_file) if kafka.encrypted else None


# Reading the system's authorities takes a while, and an outage makes a new client every second.
@lru_cache(maxsize=8)
def _load(ca_file: str | None, cert_file: str | None, key_file: str | None) -> ssl.SSLContext:
    context = trusting(ca_file, CA_SETTING)
    if cert_file is not None:
        load_identity(context, cert_file, key_file, "kafka", KAFKA_KEY_VARIABLE)
    return context
