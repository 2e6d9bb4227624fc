"""JSON responses."""

from collections.abc import Mapping

import msgspec
from starlette.responses import Response

from schemas.api import Refusal
from services.secrecy import redact


def answer(value: object, status: int = 200, headers: Mapping[str, str] | None = None) -> Response:
    return Response(msgspec.json.encode(value), status, headers, media_type="application/json")


def refuse(status: int, reason: str, headers: Mapping[str, str] | None = None) -> Response:
    return answer(Refusal(redact(reason)), status, headers)
