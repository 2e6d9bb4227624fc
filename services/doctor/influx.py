"""InfluxDB: its version, its clock, the token and the buckets. Nothing is written."""

import re
import time
from collections.abc import Iterator, Mapping
from contextlib import closing
from email.utils import parsedate_to_datetime
from urllib.parse import urlsplit

from schemas.settings.fleet import InfluxSettings
from services.doctor.findings import PATIENCE_S, Finding, fault, ok, warning
from services.estimates.influx import Reader
from services.influx.access import TOKEN_VARIABLE, influx_token
from services.influx.database import Unavailable
from services.web.guard import is_loopback

# Grafana takes a worker for stopped when its sample is two minutes old by InfluxDB's clock.
_ASKEW_S, _MISLEADING_S = 10, 90


class _Visitor(Reader):
    def greet(self) -> Mapping[str, str]:
        self._client.api_client.configuration.timeout = PATIENCE_S * 1_000
        with self._calling():
            return self._client.api_client.call_api("/ping", "GET", _return_http_data_only=False)[2]

    def buckets(self, first_generation: bool) -> set[str]:
        if first_generation:
            return {row["name"] for row in self.rows("SHOW DATABASES")}
        with self._calling():
            found = self._client.buckets_api().find_buckets_iter(org=self._settings.org)
            return {bucket.name for bucket in found}


def check_influx(settings: InfluxSettings) -> Iterator[Finding]:
    with closing(_Visitor(settings)) as influx:
        headers = influx.greet()
        version = headers.get("X-Influxdb-Version")
        if version is None:
            yield fault(f"{settings.url} is no InfluxDB. Check `url` under [influxdb].")
            return
        yield ok(f"{settings.url} answers, with version {version}.")
        if settings.api == "v2" and re.match(r"v?1\.[0-7]\.", version):
            yield fault(f'Version {version} has no v2 write. Set api = "v1" under [influxdb].')
        if "Date" in headers:
            yield judge_clock(parsedate_to_datetime(headers["Date"]).timestamp() - time.time())
        address = urlsplit(settings.url)
        if influx_token() and address.scheme == "http" and not is_loopback(address.hostname or ""):
            yield warning(f"{TOKEN_VARIABLE} crosses the network unencrypted. Use https in `url`.")
        try:
            yield from _check_buckets(influx, settings, version)
        except Unavailable as error:
            if error.status != 403:
                raise
            yield warning(
                f"The token in {TOKEN_VARIABLE} may not read {settings.bucket}. A worker can do "
                "without; for the control room and Grafana, allow it."
            )


def judge_clock(ahead_s: float) -> Finding:
    if abs(ahead_s) <= _ASKEW_S:
        return ok(f"Its clock is within {_ASKEW_S} s of this machine's.")
    return (fault if abs(ahead_s) > _MISLEADING_S else warning)(
        f"Its clock is {abs(ahead_s):,.0f} s {'ahead of' if ahead_s > 0 else 'behind'} this "
        "machine's, by which Grafana misjudges whether workers run. Set both clocks by NTP."
    )


def _check_buckets(influx: _Visitor, settings: InfluxSettings, version: str) -> Iterator[Finding]:
    present = influx.buckets(settings.api == "v1" or bool(re.match(r"v?1\.", version)))
    yield ok("It accepts the token." if influx_token() else "It asks for no token.")
    for bucket in (settings.bucket, settings.recent_bucket):
        if bucket in present:
            yield ok(f"The bucket {bucket} is there.")
        else:
            yield warning(
                f"The bucket {bucket} is not there, or hidden from this token. `gatetwin worker` "
                "creates it if the token may. Otherwise create it, or check `bucket`."
            )
    if settings.bucket in present:
        influx.rows("SHOW MEASUREMENTS LIMIT 1")
