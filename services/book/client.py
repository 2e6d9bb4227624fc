"""The book of a running `serve` or `control-room`, over HTTP."""

import urllib.request
from http.client import HTTPException
from typing import TypeVar
from urllib.error import HTTPError
from urllib.parse import quote, urlencode

import msgspec

from schemas.api import Refusal
from schemas.errors import InputError
from schemas.lifecycle import AlertRecord, AuditEntry, Remark, Selection
from services.web.address import split_address
from services.web.client import opener_for, refuse_if_untrusted, remedy_for

MOST_AT_ONCE = 10_000
_TIMEOUT_S = 30
_CANDIDATES_NAMED = 5

_Answer = TypeVar("_Answer")


class BookClient:
    def __init__(self, url: str) -> None:
        parts = split_address(url)
        # An address copied from the page ends in the name of a view.
        self._url = f"{parts.scheme}://{parts.netloc}{parts.path.rstrip('/')}"
        self._opener = opener_for(url)

    def alerts(self, state: Selection, gate: str | None) -> list[AlertRecord]:
        query = _query(state=state, gate=gate, limit=MOST_AT_ONCE)
        return self._ask(f"/api/alerts?{query}", list[AlertRecord])

    def find(self, prefix: str) -> AlertRecord:
        """The one alert whose id begins so."""
        if not prefix:
            raise InputError("The id is empty. `gatetwin alerts` lists the ids.")
        query = _query(state="all", prefix=prefix, limit=_CANDIDATES_NAMED + 1)
        found = self._ask(f"/api/alerts?{query}", list[AlertRecord])
        found = [record for record in found if record.id == prefix] or found
        if not found:
            raise InputError(
                f"No alert's id begins with {prefix!r}. `gatetwin alerts --state all` lists them."
            )
        if len(found) > 1:
            named = [f"{one.id} ({one.gate}, {one.kind})" for one in found[:_CANDIDATES_NAMED]]
            more = ", ..." * (len(found) > _CANDIDATES_NAMED)
            raise InputError(
                f"Several ids begin with {prefix!r}: {', '.join(named)}{more}. Give more of it."
            )
        return found[0]

    def act(self, alert: str, action: str, body: Remark) -> AlertRecord:
        return self._ask(f"/api/alerts/{quote(alert)}/{action}", AlertRecord, body)

    def audit_of(self, alert: str) -> list[AuditEntry]:
        return self._ask(f"/api/alerts/{quote(alert)}/audit", list[AuditEntry])

    def audit(self, gate: str | None) -> list[AuditEntry]:
        entries: list[AuditEntry] = []
        while True:
            query = _query(gate=gate, after=entries[-1].number if entries else 0)
            page = self._ask(f"/api/audit?{query}&limit={MOST_AT_ONCE}", list[AuditEntry])
            entries += page
            if len(page) < MOST_AT_ONCE:
                return entries

    def _ask(self, path: str, kind: type[_Answer], body: Remark | None = None) -> _Answer:
        sent = None if body is None else msgspec.json.encode(body)
        request = urllib.request.Request(
            self._url + path, sent, {"Content-Type": "application/json"}
        )
        try:
            with self._opener.open(request, timeout=_TIMEOUT_S) as answer:
                return msgspec.json.decode(answer.read(), type=kind)
        except HTTPError as error:
            with error:
                raise InputError(self._reason(error)) from None
        except msgspec.DecodeError:
            raise InputError(self._stranger()) from None
        except (OSError, HTTPException, UnicodeError) as error:
            refuse_if_untrusted(self._url, error)
            raise InputError(
                f"{self._url} does not answer: {getattr(error, 'reason', error)}. Start "
                "`gatetwin serve` or `gatetwin control-room`, or give its address with --url."
            ) from None

    def _reason(self, error: HTTPError) -> str:
        try:
            reason = msgspec.json.decode(error.read(), type=Refusal).error
        except (msgspec.DecodeError, OSError, HTTPException):
            return self._stranger(f" with status {error.code}")
        # The routes' own refusals are sentences. This one is for a path that does not exist.
        if reason == "Not Found":
            return self._stranger(" with status 404")
        return reason + remedy_for(error.code)

    def _stranger(self, how: str = "") -> str:
        return f"{self._url} answers{how}, but not as this gatetwin does. Check the address."


def _query(**values: str | int | None) -> str:
    given = {name: value for name, value in values.items() if value is not None}
    return urlencode(given, errors="replace")
