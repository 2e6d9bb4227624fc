"""Writes to InfluxDB, and tells a failure that may pass from one that will not."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager

import msgspec
from influxdb_client import BucketRetentionRules, InfluxDBClient, WritePrecision
from influxdb_client.client.exceptions import InfluxDBError
from influxdb_client.client.write_api import SYNCHRONOUS
from urllib3.exceptions import HTTPError

from schemas.errors import InputError
from schemas.settings.fleet import InfluxSettings

TOKEN_VARIABLE = "GATETWIN_INFLUXDB_TOKEN"
LINES_PER_WRITE = 5_000
TIMEOUT_MS = 10_000
# With the default of a week, decades of history make thousands of shards.
SHARD_WEEKS = 52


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
        self._prepared = False

    def close(self) -> None:
        self._client.close()

    def prepare(self) -> None:
        """Creates the database if it is missing and the token may."""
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
                    self._create_database()
                else:
                    self._create_bucket()
        except Unavailable as error:
            # A token that may only write, or another process that was faster: a write will tell.
            if error.status not in (401, 403, 404, 409, 422):
                raise
        self._prepared = True

    def write(self, lines: list[str]) -> list[str]:
        """Stores the lines. Returns InfluxDB's reasons for any that it will never take."""
        if not self._prepared:
            self.prepare()
        refusals = []
        for first in range(0, len(lines), LINES_PER_WRITE):
            try:
                self._write("\n".join(lines[first : first + LINES_PER_WRITE]))
            except Unavailable as error:
                # With these InfluxDB has stored every line that it could.
                if error.status not in (400, 422):
                    self._prepared = False
                    raise
                refusals.append(str(error))
        return refusals

    def _write(self, body: str) -> None:
        bucket = self._settings.bucket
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

    def _create_database(self) -> None:
        # For a database that exists with another policy, the answer is a complaint and no change.
        policy = f'DURATION INF SHARD DURATION {SHARD_WEEKS}w NAME "autogen"'
        self._post("/query", {"q": f'CREATE DATABASE "{self._settings.bucket}" WITH {policy}'})

    def _create_bucket(self) -> None:
        buckets, name, org = self._client.buckets_api(), self._settings.bucket, self._settings.org
        try:
            if buckets.find_buckets(name=name, org=org).buckets:
                return
        except InfluxDBError as error:
            if _status(error) != 404:
                raise
        for found in self._client.organizations_api().find_organizations(org=org):
            for_ever = BucketRetentionRules(
                every_seconds=0, shard_group_duration_seconds=SHARD_WEEKS * 7 * 86_400
            )
            buckets.create_bucket(bucket_name=name, retention_rules=for_ever, org=found)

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
