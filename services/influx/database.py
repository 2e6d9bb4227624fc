"""Writes to InfluxDB, and tells a failure that may pass from one that will not."""

import logging
import os
import re
import time
from collections.abc import Iterator
from contextlib import contextmanager

import msgspec
from influxdb_client import BucketRetentionRules, InfluxDBClient, WritePrecision
from influxdb_client.client.exceptions import InfluxDBError
from influxdb_client.client.write_api import SYNCHRONOUS
from urllib3.exceptions import HTTPError

from schemas.errors import InputError
from schemas.settings.fleet import InfluxSettings
from services.influx.protocol import time_ms_of
from twin.times import DAY_MS, MINUTE_MS

TOKEN_VARIABLE = "GATETWIN_INFLUXDB_TOKEN"
LINES_PER_WRITE = 5_000
TIMEOUT_MS = 10_000
# With the default of a week, decades of history make thousands of shards.
SHARD_WEEKS = 52
# Points expire a shard at a time, so they outstay their retention by up to one of these parts.
_SHARDS_IN_RETENTION = 4
# A point must still be within the retention when it arrives, by the server's clock.
_RETENTION_MARGIN_MS = 10 * MINUTE_MS

log = logging.getLogger(__name__)


class Unavailable(Exception):
    """InfluxDB is down, busy or not letting us in. The same call may work later."""

    def __init__(self, message: str, status: int | None = None) -> None:
        super().__init__(message)
        self.status = status


class Database:
    def __init__(self, settings: InfluxSettings) -> None:
        self._settings = settings
        token = os.environ.get(TOKEN_VARIABLE, "").strip() or None
        self._client = InfluxDBClient(
            settings.url.rstrip("/"),
            token=token,
            org=settings.org,
            timeout=TIMEOUT_MS,
            auth_basic=settings.api == "v1" and ":" in (token or ""),
        )
        # The default writer works in the background, and raises nothing when it fails.
        self._writer = self._client.write_api(SYNCHRONOUS)
        self._prepared: set[str] = set()
        self._warned = False

    def close(self) -> None:
        self._client.close()

    def oldest_ms(self, now_ms: int) -> int:
        """The time of the oldest point that the recent bucket takes."""
        return now_ms - self._settings.raw_retention_days * DAY_MS + _RETENTION_MARGIN_MS

    def prepare(self, recent: bool = False) -> None:
        """Creates the bucket if it is missing and the token may, and sets the recent one's limit.

        Only who writes to the recent bucket may prepare it: a shorter retention deletes points.
        """
        bucket = self._bucket(recent)
        days = self._settings.raw_retention_days if recent else None
        with self._calling():
            _, _, headers = self._client.api_client.call_api(
                "/ping", "GET", _return_http_data_only=False
            )
        version = headers.get("X-Influxdb-Version", "")
        if self._settings.api == "v2" and re.match(r"v?1\.[0-7]\.", version):
            raise InputError(
                f"InfluxDB at {self._settings.url} is version {version}, which has no v2 write. "
                'Set api = "v1" under [influxdb] in the settings.'
            )
        try:
            with self._calling():
                if self._settings.api == "v1" or re.match(r"v?1\.", version):
                    self._create_database(bucket, days)
                else:
                    self._create_bucket(bucket, days)
        except Unavailable as error:
            # A token that may only write, or another process that was faster: a write will tell.
            if error.status not in (401, 403, 404, 409, 422):
                raise
            if recent and error.status in (401, 403, 404):
                self._warn_of_retention(str(error))
        self._prepared.add(bucket)

    def write(self, lines: list[str], recent: bool = False) -> list[str]:
        """Stores the lines. Returns InfluxDB's reasons for any that it will never take."""
        bucket = self._bucket(recent)
        if bucket not in self._prepared:
            self.prepare(recent)
        if recent:
            # Lines may have aged while InfluxDB was away.
            oldest_ms = self.oldest_ms(round(time.time() * 1_000))
            lines = [line for line in lines if time_ms_of(line) >= oldest_ms]
        refusals = []
        for first in range(0, len(lines), LINES_PER_WRITE):
            try:
                self._write(bucket, "\n".join(lines[first : first + LINES_PER_WRITE]))
            except Unavailable as error:
                # With these InfluxDB has stored every line that it could.
                if error.status not in (400, 422):
                    self._prepared.discard(bucket)
                    raise
                refusals.append(str(error))
        return refusals

    def _warn_of_retention(self, reason: str) -> None:
        if not self._warned:
            bucket, days = self._settings.recent_bucket, self._settings.raw_retention_days
            log.warning("Could not make the bucket %s keep %d days. %s", bucket, days, reason)
        self._warned = True

    def _bucket(self, recent: bool) -> str:
        return self._settings.recent_bucket if recent else self._settings.bucket

    def _write(self, bucket: str, body: str) -> None:
        with self._calling():
            if self._settings.api == "v2":
                self._writer.write(bucket, record=body, write_precision=WritePrecision.NS)
            else:
                self._post("/write", {"db": bucket, "precision": "n"}, body)

    def _post(self, path: str, query: dict[str, str], body: str = "") -> bytes:
        answer = self._client.api_client.call_api(
            path,
            "POST",
            query_params=list(query.items()),
            header_params={"Content-Type": "text/plain; charset=utf-8"},
            body=body.encode(),
            _return_http_data_only=True,
            _preload_content=False,
        )
        return answer.data

    def _create_database(self, name: str, days: int | None) -> None:
        # For a database that exists with another policy, the answer is a complaint and no change.
        policy = f"DURATION {f'{days}d' if days else 'INF'} SHARD DURATION {_shard_hours(days)}h"
        self._post("/query", {"q": f'CREATE DATABASE "{name}" WITH {policy} NAME "autogen"'})
        if days:
            change = f'ALTER RETENTION POLICY "autogen" ON "{name}" {policy}'
            if b'"error"' in (answer := self._post("/query", {"q": change})):
                self._warn_of_retention(answer.decode().strip())

    def _create_bucket(self, name: str, days: int | None) -> None:
        buckets, org = self._client.buckets_api(), self._settings.org
        rule = BucketRetentionRules(
            every_seconds=(days or 0) * 86_400,
            shard_group_duration_seconds=_shard_hours(days) * 3_600,
        )
        try:
            existing = buckets.find_buckets(name=name, org=org).buckets
        except InfluxDBError as error:
            if _status(error) != 404:
                raise
            existing = []
        for bucket in existing:
            if days and [one.every_seconds for one in bucket.retention_rules] != [days * 86_400]:
                bucket.retention_rules = [rule]
                buckets.update_bucket(bucket)
        if not existing:
            for found in self._client.organizations_api().find_organizations(org=org):
                buckets.create_bucket(bucket_name=name, retention_rules=rule, org=found)

    @contextmanager
    def _calling(self) -> Iterator[None]:
        place = f"InfluxDB at {self._settings.url}"
        try:
            yield
        except InfluxDBError as error:
            status = _status(error)
            remedy = {
                401: f" Check the token in {TOKEN_VARIABLE}.",
                403: f" The token in {TOKEN_VARIABLE} must be allowed to write.",
                404: " Check `url`, `org`, `bucket` and `api` under [influxdb] in the settings.",
            }.get(status or 0, "")
            message = f"{place} answered {status}: {_complaint(error)}.{remedy}"
            raise Unavailable(message, status) from error
        except (HTTPError, OSError) as error:
            raise Unavailable(
                f"{place} does not answer ({type(error).__name__}). Check that it runs, and "
                "`url` under [influxdb] in the settings."
            ) from error


def _shard_hours(days: int | None) -> int:
    longest = SHARD_WEEKS * 7 * 24
    return longest if days is None else min(days * 24 // _SHARDS_IN_RETENTION, longest)


def _status(error: InfluxDBError) -> int | None:
    return getattr(error, "status", None) or getattr(error.response, "status", None)


def _complaint(error: InfluxDBError) -> str:
    body = getattr(error, "body", None) or getattr(error, "reason", None) or error.message
    try:
        fields = msgspec.json.decode(body, type=dict[str, object])
        body = fields.get("message") or fields.get("error") or body
    except (msgspec.DecodeError, TypeError):
        pass
    text = body.decode(errors="replace") if isinstance(body, bytes) else str(body)
    return text.strip().rstrip(".")[:500]
