"""What came of one attempt to send."""

import ssl
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Literal, Protocol

from schemas.notifications import Notification

TIMEOUT_S = 20.0


@dataclass(frozen=True)
class Outcome:
    """`away` is a passing fault of the route; `failed` is one that the message may have caused.

    `refused` is for good, and so is `unwanted`, which is a refusal of the content.
    """

    result: Literal["sent", "away", "failed", "refused", "unwanted"]
    error: str = ""
    # Recipients for whom it was taken this time, which some may be whatever the result.
    reached: tuple[str, ...] = ()
    retry_after_s: float = 0.0


class Sender(Protocol):
    def send(self, parcel: Sequence[Notification], reached: Collection[str] = ()) -> Outcome:
        """Leaves out the recipients already `reached`. The error holds no secret."""
        ...


def cause_of(error: BaseException) -> str:
    """Never the exception's own text, which may quote the address or what was sent."""
    if isinstance(error, ssl.SSLCertVerificationError):
        why = error.verify_message.partition(",")[0]
        return f"its certificate is not trusted ({why}); for an own authority, set `ca_file`"
    if isinstance(error, ssl.SSLError):
        return f"TLS failed ({error.reason})"
    if isinstance(error, TimeoutError):
        return "no answer in time"
    if isinstance(error, OSError) and error.strerror:
        return error.strerror
    return f"the exchange broke off ({type(error).__name__})"
