"""Posts a notification as JSON."""

import hmac
import ssl
import time
import urllib.request
from collections.abc import Collection, Sequence
from datetime import UTC
from email.utils import parsedate_to_datetime
from http.client import HTTPException, responses
from urllib.error import URLError
from urllib.parse import urlsplit

import msgspec

from schemas.notifications import Notification
from services.notify.outcome import TIMEOUT_S, Outcome, cause_of
from services.web.guard import is_loopback

# The receiver is busy or away, or the credentials are wrong: no other message would fare better.
_OF_THE_ROUTE = (401, 407, 429, 503)
_TRY_AGAIN = (408, 425)


class Webhook:
    def __init__(
        self, url: str, tls: ssl.SSLContext, token: str | None = None, key: str | None = None
    ) -> None:
        self._url, self._token, self._key = url, token, key
        local = is_loopback(urlsplit(url).hostname or "")
        # Built by hand, so that it has no handler that follows a redirect with the secrets.
        self._opener = urllib.request.OpenerDirector()
        self._opener.add_handler(urllib.request.ProxyHandler({} if local else None))
        self._opener.add_handler(urllib.request.HTTPHandler())
        self._opener.add_handler(urllib.request.HTTPSHandler(context=tls))

    def send(self, parcel: Sequence[Notification], reached: Collection[str] = ()) -> Outcome:
        (notification,) = parcel
        try:
            with self._opener.open(self._request(notification), timeout=TIMEOUT_S) as answer:
                return _outcome(answer.status, answer.headers.get("Retry-After", ""))
        except URLError as error:
            cause = error.reason if isinstance(error.reason, BaseException) else error
            return Outcome("away", f"the receiver cannot be reached: {cause_of(cause)}")
        except (OSError, HTTPException) as error:
            return Outcome("failed", f"the receiver did not answer: {cause_of(error)}")

    def _request(self, notification: Notification) -> urllib.request.Request:
        body = msgspec.json.encode(notification)
        headers = {
            "Content-Type": "application/json",
            "User-Agent": "gatetwin",
            "Idempotency-Key": notification.id,
        }
        if self._token is not None:
            headers["Authorization"] = f"Bearer {self._token}"
        if self._key is not None:
            stamp = str(int(time.time()))
            signed = hmac.new(self._key.encode(), f"{stamp}.".encode() + body, "sha256")
            headers["Gatetwin-Timestamp"] = stamp
            headers["Gatetwin-Signature"] = f"sha256={signed.hexdigest()}"
        return urllib.request.Request(self._url, body, headers)


def _outcome(status: int, retry_after: str) -> Outcome:
    if 200 <= status < 300:
        return Outcome("sent")
    # The answer's own words are left out: they often repeat the address or the token.
    error = f"the receiver answered {status} {responses.get(status, '')}".strip()
    if 300 <= status < 400:
        return Outcome("refused", f"{error}; redirects are not followed, so give the final address")
    if 400 <= status < 500 and status not in _OF_THE_ROUTE + _TRY_AGAIN:
        return Outcome("refused", error)
    wait_s = _seconds(retry_after.strip())
    of_route = status in _OF_THE_ROUTE or wait_s
    return Outcome("away" if of_route else "failed", error, retry_after_s=wait_s)


def _seconds(retry_after: str) -> float:
    if retry_after.isdecimal():
        return float(retry_after)
    try:
        moment = parsedate_to_datetime(retry_after)
        return max(0.0, moment.replace(tzinfo=moment.tzinfo or UTC).timestamp() - time.time())
    except (ValueError, OverflowError):
        return 0.0
