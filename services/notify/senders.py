"""Builds each route's sender from the settings and the secrets in the environment."""

import os
import re
import ssl

from schemas.errors import InputError
from schemas.settings.notifications import SMTP_PASSWORD_VARIABLE, NotificationSettings
from services.notify.mail import Mail
from services.notify.outcome import Sender
from services.notify.webhook import Webhook
from services.secrecy import keep
from services.settings.notifications import url_fault


def senders_of(settings: NotificationSettings) -> dict[str, Sender]:
    """Refuses a missing secret now, and not on the night of the first alert."""
    if not settings.routes:
        return {}
    tls = _trust(settings.ca_file)
    return {name: _sender(settings, name, tls) for name in settings.routes}


def _sender(settings: NotificationSettings, name: str, tls: ssl.SSLContext) -> Sender:
    route, smtp, place = settings.routes[name], settings.smtp, f"[notifications.routes.{name}]"
    if route.to and smtp is not None:
        password = smtp.user and _secret(SMTP_PASSWORD_VARIABLE, "[notifications.smtp] user")
        return Mail(smtp, route.to, tls, password, settings.page_url)
    url = route.url or ""
    if route.url_env is not None:
        url = _secret(route.url_env, f"{place} url_env").strip()
        if fault := url_fault(url):
            raise InputError(f"{place} url_env, variable {route.url_env}: {fault}")
    token = route.token_env and _secret(route.token_env, f"{place} token_env").strip()
    key = route.signing_key_env and _secret(route.signing_key_env, f"{place} signing_key_env")
    return Webhook(url, tls, token, key)


def _secret(variable: str, place: str) -> str:
    # A secret that was read from a file often ends in a line break.
    value = os.environ.get(variable, "").rstrip("\r\n")
    if not value.strip():
        raise InputError(
            f"{place}: the environment variable {variable} is not set. "
            "Put the secret there, where this command runs."
        )
    if not re.fullmatch(r"[ -~]+", value):
        raise InputError(
            f"{place}: the environment variable {variable} holds a line break or a letter beyond "
            "ASCII, which cannot be sent. Use a secret without."
        )
    keep(value)
    return value


def _trust(ca_file: str | None) -> ssl.SSLContext:
    tls = ssl.create_default_context()
    if ca_file is not None:
        try:
            tls.load_verify_locations(ca_file)
        except OSError as error:
            cause = "it holds no certificate" if isinstance(error, ssl.SSLError) else error.strerror
            raise InputError(
                f"{ca_file}: {cause}. Point `ca_file` under [notifications] to a PEM file."
            ) from None
    return tls
