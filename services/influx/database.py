"""Writes to InfluxDB, and tells a failure that may pass from one that will not."""

import logging
import re
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import timedelta

import msgspec
from influxdb_client import BucketRetentionRules, InfluxDBClient
from influxdb_client.client.exceptions import InfluxDBError
from urllib3.exceptions import HTTPError

from schemas.errors import InputError
from schemas.settings.fleet import InfluxSettings
from services.influx.access import TOKEN_VARIABLE, influx_token, tls_fault, tls_options
from services.influx.protocol import NS_PER_MS, time_ms_of
from services.secrecy import redact
from twin.times import DAY_MS, MINUTE_MS, from_ms

LINES_PER_WRITE = 5_000
TIMEOUT_MS = 10_000
# A slow InfluxDB is given longer, but less than a worker may take to hand over its gates.
_MOST_TIMEOUTS = 4
# With the default of a week, decades of history make thousands of shards.
SHARD_WEEKS = 52
# Points expire a shard at a time, so they outstay their retention by up to one of these parts.
_SHARDS_IN_RETENTION = 4
# A point must still be within the retention when it arrives, by the server's clock.
_RETENTION_MARGIN_MS = 10 * MINUTE_MS
# The times that InfluxDB can hold, with a margin.
_LAST_NS = 9_223_372_036_000_000_000
# These come with status 400 too, but say nothing against the lines.
_PASSING = re.compile(
    r"cache.max|timeout|timed out|unexpected EOF|connection reset|engine is closed|"
    r"shard is disabled|no space left|HTTP request (to an|was sent to) HTTPS",
    re.IGNORECASE,
)
# Where a complaint goes on to quote a line, whose words are people's.
_QUOTING = re.compile(r"unable to parse|field type conflict|limit exceeded \(\d+/\d+\): meas")

log = logging.getLogger(__name__)


class Unavailable(Exception):
    """InfluxDB is down, busy or not letting us in. The same call may work later."""

    def __init__(self, message: str, status: int | None = None) -> None:
        super().__init__(message)
        self.status = status


class Database:
    def __init__(self, settings: InfluxSettings) -> None:
        self._settings = settings
        token = influx_token()
        self._client = InfluxDBClient(
            settings.url.rstrip("/"),
            token=token,
            org=settings.org,
            timeout=TIMEOUT_MS,
            auth_basic=settings.api == "v1" and ":" in (token or ""),
            **tls_options(settings),
        )
        self._prepared: set[str] = set()
        self._warned = False
        self._write_timeout_ms = TIMEOUT_MS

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
            refusals += self._store(bucket, lines[first : first + LINES_PER_WRITE])
        return refusals

    def remove(
        self, gate: str, measurements: Sequence[str], after_ms: int | None, until_ms: int | None
    ) -> list[str]:
        """Deletes a gate's points whose whole millisecond is after the one, up to the other.

        None is no bound. Returns InfluxDB's reasons if it never will.
        """
        if self._settings.bucket not in self._prepared:
            self.prepare()
        first_ns = -_LAST_NS if after_ms is None else (after_ms + 1) * NS_PER_MS
        last_ns = _LAST_NS if until_ms is None else (until_ms + 1) * NS_PER_MS - 1
        first_ns, last_ns = max(first_ns, -_LAST_NS), min(last_ns, _LAST_NS)
        refusals = []
        for measurement in measurements if first_ns <= last_ns else ():
            try:
                with self._calling():
                    refusals += self._delete(gate, measurement, first_ns, last_ns)
            except Unavailable as error:
                if error.status in (None, 408, 429) or error.status >= 500:
                    raise
                refusals.append(str(error))
        return refusals

    def _delete(self, gate: str, measurement: str, first_ns: int, last_ns: int) -> list[str]:
        bucket = self._settings.bucket
        if self._settings.api == "v2":
            predicate = f'_measurement="{measurement}" AND gate="{gate}"'
            span = _rfc3339(first_ns), _rfc3339(last_ns)
            self._client.delete_api().delete(*span, predicate, bucket, self._settings.org)
            return []
        where = f"\"gate\" = '{gate}' AND time >= {first_ns} AND time <= {last_ns}"
        query = {"db": bucket, "q": f'DELETE FROM "{measurement}" WHERE {where}'}
        if b'"error"' not in (answer := self._post("/query", query)):
            return []
        complaint = f"InfluxDB at {self._settings.url} answered: {redact(answer.decode().strip())}"
        if _PASSING.search(complaint):
            raise Unavailable(complaint)
        return [complaint]

    def _store(self, bucket: str, lines: list[str]) -> list[str]:
        try:
            self._write(bucket, "\n".join(lines))
        except Unavailable as error:
            if error.status == 413 and (half := len(lines) // 2):
                return self._store(bucket, lines[:half]) + self._store(bucket, lines[half:])
            # With these InfluxDB has stored every line that it could.
            if error.status in (400, 413, 422) and not _may_pass(error):
                return [str(error)]
            if error.status == 404:
                self._prepared.discard(bucket)
            raise
        return []

    def _warn_of_retention(self, reason: str) -> None:
        if not self._warned:
            bucket, days = self._settings.recent_bucket, self._settings.raw_retention_days
            log.warning("Could not make the bucket %s keep %d days. %s", bucket, days, reason)
        self._warned = True

    def _bucket(self, recent: bool) -> str:
        return self._settings.recent_bucket if recent else self._settings.bucket

    def _write(self, bucket: str, body: str) -> None:
        path, place = "/write", {"db": bucket, "precision": "n"}
        if self._settings.api == "v2":
            path = "/api/v2/write"
            place = {"org": self._settings.org, "bucket": bucket, "precision": "ns"}
        began_s = time.monotonic()
        try:
            with self._calling():
                answer = self._post(path, place, body, self._write_timeout_ms)
        finally:
            # With a fixed limit, an InfluxDB that is always slower would never take a write.
            twice_ms = round(2_000 * (time.monotonic() - began_s))
            self._write_timeout_ms = min(max(twice_ms, TIMEOUT_MS), _MOST_TIMEOUTS * TIMEOUT_MS)
        # A proxy's login page comes with status 200, and has stored nothing.
        if answer.lstrip().startswith(b"<"):
            raise Unavailable(
                f"{self._settings.url} answers a write with a web page, as InfluxDB does not. "
                "Check `url` under [influxdb] in the settings."
            )

    def _post(
        self, path: str, query: dict[str, str], body: str = "", timeout_ms: int | None = None
    ) -> bytes:
        answer = self._client.api_client.call_api(
            path,
            "POST",
            query_params=list(query.items()),
            header_params={"Content-Type": "text/plain; charset=utf-8"},
            body=body.encode(),
            _return_http_data_only=True,
            _preload_content=False,
            _request_timeout=timeout_ms,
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
            # The client wraps a failed handshake as if it were an answer.
            if fault := tls_fault(self._settings, error):
                raise Unavailable(fault) from error
            status = _status(error)
            remedy = {
                401: f" Check the token in {TOKEN_VARIABLE}.",
                403: f" The token in {TOKEN_VARIABLE} must be allowed to write.",
                404: " Check `url`, `org`, `bucket` and `api` under [influxdb] in the settings.",
            }.get(status or 0, "")
            message = f"{place} answered {status}: {_complaint(error)}.{remedy}"
            raise Unavailable(message, status) from error
        except (HTTPError, OSError) as error:
            if fault := tls_fault(self._settings, error):
                raise Unavailable(fault) from error
            raise Unavailable(
                f"{place} does not answer ({type(error).__name__}). Check that it runs, and "
                "`url` under [influxdb] in the settings."
            ) from error


def _may_pass(error: Unavailable) -> bool:
    complaint = str(error).partition(f" answered {error.status}: ")[2]
    return bool(_PASSING.search(complaint)) and not _QUOTING.search(complaint)


def _rfc3339(time_ns: int) -> str:
    seconds, rest_ns = divmod(time_ns, 1_000 * NS_PER_MS)
    return f"{from_ms(0) + timedelta(seconds=seconds):%Y-%m-%dT%H:%M:%S}.{rest_ns:09d}Z"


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
    return redact(text).strip().rstrip(".")[:500]
