"""Sends readings and events to an embedded service."""

import time
import urllib.request
from collections.abc import Callable, Iterable
from http.client import HTTPException
from urllib.error import HTTPError

import msgspec

from schemas.api import Receipt, Refusal
from schemas.errors import InputError
from schemas.messages import Event
from services.fleet.producer import encode_messages
from services.web.address import split_address
from services.web.client import opener_for, refuse_if_untrusted, remedy_for
from twin.readings import Readings

_PATH = "/api/readings"
_TIMEOUT_S = 120
_RETRY_S = 5


def readings_url(url: str) -> str:
    split_address(url)
    return url.rstrip("/").removesuffix(_PATH) + _PATH


def post(
    url: str,
    batches: Iterable[tuple[str, Readings | Event]],
    *,
    on_outage: Callable[[str], None] | None = None,
    on_notice: Callable[[str], None] | None = None,
) -> None:
    """When the service is away this raises InputError; given `on_outage`, it tells that and waits.

    `on_notice` is told what the twin says of the messages, such as that an event has no effect.
    Sending a message again is safe, because the twin counts a repeated reading once.
    """
    opener = opener_for(url)
    for gate, batch in batches:
        for message in encode_messages(gate, batch):
            request = urllib.request.Request(url, message, {"Content-Type": "application/json"})
            while isinstance(answer := _try(opener, request), str):
                away = f"{url} does not answer: {answer}."
                if on_outage is None:
                    raise InputError(f"{away} Start `gatetwin serve`, or check the address.")
                on_outage(f"{away} Waiting for it; nothing is lost.")
                time.sleep(_RETRY_S)
            if on_notice is not None:
                for notice in answer.notices:
                    on_notice(notice.message)


def _try(opener: urllib.request.OpenerDirector, request: urllib.request.Request) -> Receipt | str:
    """The receipt once the message is taken, or a trouble that may pass."""
    try:
        with opener.open(request, timeout=_TIMEOUT_S) as answer:
            return msgspec.json.decode(answer.read(), type=Receipt)
    except msgspec.DecodeError:
        raise InputError(
            f"{request.full_url} answers, but not as gatetwin does. Check the address."
        ) from None
    except HTTPError as error:
        with error:
            try:
                reason = msgspec.json.decode(error.read(), type=Refusal).error
            except msgspec.DecodeError:
                reason = f"{error.reason}. Check the address."
        if error.code >= 500:
            return f"status {error.code}, {reason.rstrip('.')}"
        reason += remedy_for(error.code)
        raise InputError(f"{request.full_url} refused with status {error.code}: {reason}") from None
    except (OSError, HTTPException) as error:
        refuse_if_untrusted(request.full_url, error)
        return str(getattr(error, "reason", error))
