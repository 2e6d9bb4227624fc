"""Sends readings and events to an embedded service."""

import time
import urllib.request
from collections.abc import Callable, Iterable
from http.client import HTTPException
from urllib.error import HTTPError
from urllib.parse import urlsplit

import msgspec

from schemas.api import Refusal
from schemas.errors import InputError
from schemas.messages import Event
from services.fleet.producer import encode_messages
from services.web.guard import is_loopback
from twin.readings import Readings

_PATH = "/api/readings"
_TIMEOUT_S = 120
_RETRY_S = 5


def readings_url(url: str) -> str:
    try:
        parts = urlsplit(url)
        valid = parts.scheme in ("http", "https") and bool(parts.hostname) and parts.port != 0
    except ValueError:
        valid = False
    if not valid:
        raise InputError(f"--url {url} is not an address. Write it as http://127.0.0.1:8080.")
    return url.rstrip("/").removesuffix(_PATH) + _PATH


def post(
    url: str,
    batches: Iterable[tuple[str, Readings | Event]],
    *,
    on_outage: Callable[[str], None] | None = None,
) -> None:
    """When the service is away this raises InputError; given `on_outage`, it tells that and waits.

    Sending a message again is safe, because the twin counts a repeated reading once.
    """
    local = is_loopback(urlsplit(url).hostname or "")
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({} if local else None))
    for gate, batch in batches:
        for message in encode_messages(gate, batch):
            request = urllib.request.Request(url, message, {"Content-Type": "application/json"})
            while (trouble := _try(opener, request)) is not None:
                if on_outage is None:
                    raise InputError(
                        f"{url} does not answer: {trouble}. Start `gatetwin serve`, or check --url."
                    )
                on_outage(f"{url} does not answer: {trouble}. Waiting for it; nothing is lost.")
                time.sleep(_RETRY_S)


def _try(opener: urllib.request.OpenerDirector, request: urllib.request.Request) -> str | None:
    """None once the message is taken, or a trouble that may pass."""
    try:
        with opener.open(request, timeout=_TIMEOUT_S) as answer:
            answer.read()
    except HTTPError as error:
        with error:
            try:
                reason = msgspec.json.decode(error.read(), type=Refusal).error
            except msgspec.DecodeError:
                reason = f"{error.reason}. Check --url."
        if error.code >= 500:
            return f"status {error.code}, {reason.rstrip('.')}"
        raise InputError(f"{request.full_url} refused with status {error.code}: {reason}") from None
    except (OSError, HTTPException) as error:
        return str(getattr(error, "reason", error))
    return None
