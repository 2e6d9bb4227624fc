"""The settings of certificates and logins, beyond their types."""

import re
from typing import TypeVar

from msgspec import Struct
from msgspec.structs import replace

from schemas.settings import Settings
from schemas.settings.fleet import KAFKA_KEY_VARIABLE, KAFKA_PASSWORD_VARIABLE
from services.settings.document import Document, Keys, fold
from services.settings.paths import absolute

_Table = TypeVar("_Table", bound=Struct)

_FILES = ("ca_file", "cert_file", "key_file")
_HOMES_OF_SECRETS = {
    "kafka": f"Put the login's password in {KAFKA_PASSWORD_VARIABLE}, and that of `key_file` in "
    f"{KAFKA_KEY_VARIABLE}.",
    "server": "`gatetwin token NAME` makes a user's token, and prints the table to put here.",
}


def checked_access(document: Document, settings: Settings) -> Settings:
    def located(name: str, table: _Table) -> _Table:
        typed = {key: path for key in _FILES if (path := getattr(table, key, None))}
        return replace(table, **{key: absolute(document, (name, key), typed[key]) for key in typed})

    return replace(
        settings,
        kafka=located("kafka", settings.kafka),
        influxdb=located("influxdb", settings.influxdb),
        server=located("server", settings.server),
    )


def misplaced_secret(keys: Keys, key: str) -> str | None:
    """Where the secret belongs, if this unknown key seems to hold one."""
    if keys and keys[0] in _HOMES_OF_SECRETS and re.search("token|password|secret", fold(key)):
        return f"secrets do not go in this file. {_HOMES_OF_SECRETS[keys[0]]}"
    return None
