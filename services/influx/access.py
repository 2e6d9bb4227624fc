"""How a client gets into InfluxDB: its token, and whom it trusts over https."""

from typing import Any

from schemas.settings.fleet import InfluxSettings
from services.secrecy import token_from
from services.tls import handshake_fault, trusting

TOKEN_VARIABLE = "GATETWIN_INFLUXDB_TOKEN"
_CA_SETTING = "`ca_file` under [influxdb]"


def influx_token() -> str | None:
    return token_from(TOKEN_VARIABLE) or None


def tls_options(settings: InfluxSettings) -> dict[str, Any]:
    if settings.ca_file is None:
        return {}
    return {"ssl_context": trusting(settings.ca_file, _CA_SETTING)}


def tls_fault(settings: InfluxSettings, error: BaseException) -> str | None:
    fault = handshake_fault(error, _CA_SETTING)
    return fault and f"InfluxDB at {settings.url}: {fault}"
