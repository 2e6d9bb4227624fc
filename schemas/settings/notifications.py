"""The `[notifications]` table: who is told of which alerts, and how."""

from typing import Annotated, Literal

from msgspec import Meta, Struct, field

from schemas.messages import AlertKind, Severity
from schemas.settings.fleet import Name

# A shelving that ran out is a "returned" alert.
Step = Literal["raised", "returned", "acknowledged", "cleared"]

SEVERITIES: tuple[Severity, ...] = ("advisory", "warning", "critical")
SMTP_PASSWORD_VARIABLE = "GATETWIN_SMTP_PASSWORD"
_USUAL_PORTS = {"starttls": 587, "tls": 465, "none": 25}


class SmtpSettings(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    host: str
    sender: str
    security: Literal["starttls", "tls", "none"] = "starttls"
    # None: the usual one for `security`.
    port: Annotated[int, Meta(ge=1, le=65_535)] | None = None
    user: str | None = None

    @property
    def address(self) -> tuple[str, int]:
        return self.host, self.port or _USUAL_PORTS[self.security]


class RouteSettings(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """E-mail if it has `to`, a webhook if it has `url` or `url_env`."""

    to: list[str] = []
    url: str | None = None
    # Each of these three names an environment variable, which holds the secret.
    url_env: str | None = None
    token_env: str | None = None
    signing_key_env: str | None = None
    # The mildest severity that is sent, and the worst.
    severity_from: Severity = "warning"
    severity_to: Severity = "critical"
    # None: all.
    gates: list[str] | None = None
    kinds: list[AlertKind] | None = None
    steps: list[Step] = field(default_factory=lambda: ["raised", "returned"])
    # None: if it would hear of a critical `gate_silent`.
    outages: bool | None = None
    # After an e-mail, what follows within this time is gathered into one. Critical ones hurry it.
    digest_minutes: Annotated[float, Meta(ge=0, le=1_440)] = 5.0


class NotificationSettings(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    # The address under which people reach the page.
    page_url: str | None = None
    recent_days: Annotated[float, Meta(gt=0, le=3_650)] = 7.0
    # How long gates must have been unwatched before the routes are told.
    outage_minutes: Annotated[float, Meta(gt=0, le=1_440)] = 5.0
    # Certificates (PEM) to trust besides the system's.
    ca_file: str | None = None
    smtp: SmtpSettings | None = None
    routes: dict[Name, RouteSettings] = {}
