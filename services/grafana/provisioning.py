"""Everything that a Grafana needs, and the files that provision it."""

import json
import re
from dataclasses import dataclass
from pathlib import Path

from schemas.settings.fleet import InfluxSettings
from services.grafana.dashboards import dashboards
from services.grafana.queries import HISTORY, RECENT
from services.grafana.rules import CONTACT_POINT, GROUP, INTERVAL_S, rules
from services.grafana.style import Json
from services.influx.access import TOKEN_VARIABLE, tls_options

FOLDER = "gatetwin"
# Grafana wants an address, and this domain is reserved never to exist.
NO_ADDRESS = "nobody@gatetwin.invalid"
_CERTIFICATE = r"-----BEGIN CERTIFICATE-----[^-]+-----END CERTIFICATE-----"


@dataclass(frozen=True)
class Site:
    # With the address at which Grafana's server reaches InfluxDB.
    influxdb: InfluxSettings
    page_url: str
    emails: tuple[str, ...] = ()


def data_sources(site: Site, authorization: str | None) -> list[Json]:
    plain: Json = {"httpMode": "POST", "httpHeaderName1": "Authorization"}
    secure = {"httpHeaderValue1": authorization} if authorization else {}
    if authorities := _authorities(site.influxdb):
        plain["tlsAuthWithCACert"], secure["tlsCACert"] = True, authorities
    return [
        {
            "name": name,
            "uid": uid,
            "type": "influxdb",
            "access": "proxy",
            "url": site.influxdb.url.rstrip("/"),
            # InfluxDB 2 answers InfluxQL on a bucket under the bucket's own name.
            "jsonData": {"dbName": bucket} | plain,
        }
        | ({"secureJsonData": secure} if secure else {})
        for name, uid, bucket in (
            ("gatetwin", HISTORY, site.influxdb.bucket),
            ("gatetwin recent", RECENT, site.influxdb.recent_bucket),
        )
    ]


def _authorities(influxdb: InfluxSettings) -> str:
    """Only the certificates, should the file also hold a key."""
    if not tls_options(influxdb):
        return ""
    text = Path(influxdb.ca_file or "").read_text(encoding="latin-1")
    return "".join(f"{one}\n" for one in re.findall(_CERTIFICATE, text))


def receiver(site: Site) -> Json:
    addresses = ";".join(site.emails) or NO_ADDRESS
    return {"uid": "gatetwin-email", "type": "email", "settings": {"addresses": addresses}}


def files(site: Site, dashboards_path: str) -> dict[str, str]:
    """Each file's text by its path. Grafana is to find the dashboards at `dashboards_path`."""
    provider = {
        "name": "gatetwin",
        "type": "file",
        "folder": FOLDER,
        "updateIntervalSeconds": 60,
        "options": {"path": dashboards_path},
    }
    group = {"orgId": 1, "name": GROUP, "folder": FOLDER, "interval": f"{INTERVAL_S}s"}
    contact = {"orgId": 1, "name": CONTACT_POINT, "receivers": [receiver(site)]}
    provisioned = {
        # Grafana fills the token in from its own environment.
        "datasources/influxdb": {"datasources": data_sources(site, f"Token ${TOKEN_VARIABLE}")},
        "dashboards/gatetwin": {"providers": [provider]},
        "alerting/contact-point": {"contactPoints": [contact]},
        "alerting/rules": {"groups": [group | {"rules": rules(site.page_url)}]},
    }
    head = ["# Written by `gatetwin grafana write`.", "apiVersion: 1"]
    return {
        f"provisioning/{name}.yaml": "\n".join([*head, *_yaml(content), ""])
        for name, content in provisioned.items()
    } | {
        f"dashboards/{name}.json": json.dumps(board, sort_keys=True, indent=2) + "\n"
        for name, board in dashboards(site.page_url).items()
    }


def _yaml(mapping: Json) -> list[str]:
    """Blocks of mappings and of lists of them. Every other value is JSON, which YAML includes."""
    lines = []
    for key, value in mapping.items():
        if isinstance(value, dict) and value:
            lines += [f"{key}:", *(f"  {line}" for line in _yaml(value))]
        elif isinstance(value, list) and value and isinstance(value[0], dict):
            lines.append(f"{key}:")
            for first, *rest in map(_yaml, value):
                lines += [f"  - {first}", *(f"    {line}" for line in rest)]
        else:
            lines.append(f"{key}: {json.dumps(value, ensure_ascii=False)}")
    return lines
