"""What the `[notifications]` table must satisfy beyond its types.

No error here repeats a URL or a variable's name: a secret may have been pasted in its place.
"""

import ipaddress
import re
from collections.abc import Collection
from urllib.parse import urlsplit

from msgspec.structs import replace

from schemas.settings.notifications import (
    SEVERITIES,
    NotificationSettings,
    RouteSettings,
    SmtpSettings,
)
from services.settings.convert import suggestion
from services.settings.document import Document, Keys
from services.settings.paths import absolute

_ADDRESS = re.compile(
    r"[\w!#$%&'*+/=?^`{|}~-]+(\.[\w!#$%&'*+/=?^`{|}~-]+)*@[\w-]+(\.[\w-]+)*", re.A
)
_HOST = re.compile(r"[\w-]{1,63}(\.[\w-]{1,63})*\.?|[0-9a-fA-F]*:[0-9a-fA-F]*:[0-9a-fA-F:.]*", re.A)
_VARIABLE = re.compile(r"[A-Z_][A-Z0-9_]*")
_OF_WEBHOOKS = ("url", "url_env", "token_env", "signing_key_env")


def checked_notifications(
    document: Document, settings: NotificationSettings, gates: Collection[str]
) -> NotificationSettings:
    keys = ("notifications",)
    if settings.page_url is not None and (fault := url_fault(settings.page_url)):
        raise document.error((*keys, "page_url"), fault)
    if settings.smtp is not None:
        _check_smtp(document, (*keys, "smtp"), settings.smtp)
    routes = {}
    for name, route in settings.routes.items():
        place = (*keys, "routes", name)
        _check_filters(document, place, route, gates)
        _check_destination(document, place, route)
        if route.to and settings.smtp is None:
            cause = "e-mail needs a server. Add [notifications.smtp] with `host` and `sender`."
            raise document.error((*place, "to"), cause)
        routes[name] = replace(route, to=_addresses(document, (*place, "to"), route.to))
    return replace(
        settings,
        page_url=settings.page_url and settings.page_url.partition("#")[0].rstrip("/"),
        ca_file=settings.ca_file and absolute(document, (*keys, "ca_file"), settings.ca_file),
        routes=routes,
    )


def url_fault(url: str) -> str | None:
    """Why this cannot be requested, with the remedy."""
    try:
        parts = urlsplit(url)
        whole = parts.scheme in ("http", "https") and parts.port != 0
    except ValueError:
        whole = False
    if not whole or not _HOST.fullmatch(parts.hostname or ""):
        return "this is not a web address. Write one such as https://example.org/path."
    if parts.username is not None:
        return "the address may hold no user or password. Take them out."
    if not re.fullmatch(r"[!-~]+", url):
        return "the address holds a space or a letter beyond ASCII. Percent-encode it, as in %20."
    return None


def _check_smtp(document: Document, keys: Keys, smtp: SmtpSettings) -> None:
    if not _HOST.fullmatch(smtp.host):
        cause = "write only the server's name, as in mail.example.org, and its port under `port`."
        raise document.error((*keys, "host"), cause)
    _check_address(document, (*keys, "sender"), smtp.sender)
    if smtp.user is not None and smtp.security == "none" and not _is_local(smtp.host):
        cause = 'the password would travel unencrypted. Use "starttls" or "tls", or no `user`.'
        raise document.error((*keys, "security"), cause)
    if (smtp.security, smtp.port) in (("starttls", 465), ("none", 465), ("tls", 587), ("tls", 25)):
        fitting = "tls" if smtp.port == 465 else "starttls"
        raise document.error((*keys, "port"), f'port {smtp.port} needs security = "{fitting}".')


def _is_local(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def _check_filters(
    document: Document, keys: Keys, route: RouteSettings, gates: Collection[str]
) -> None:
    for name in ("gates", "kinds", "steps"):
        if getattr(route, name) == []:
            cause = "with an empty list the route would send nothing. Fill it, or leave it out."
            raise document.error((*keys, name), cause)
    for gate in route.gates or ():
        if gate not in gates:
            cause = f"there is no table [gates.{gate}]. {suggestion(gate, gates)}Name a gate."
            raise document.error((*keys, "gates"), cause)
    if SEVERITIES.index(route.severity_to) < SEVERITIES.index(route.severity_from):
        cause = f'this is milder than `severity_from`, which is "{route.severity_from}". Set both.'
        raise document.error((*keys, "severity_to"), cause)
    if "raised" not in route.steps:
        cause = 'the other steps follow an alert that the route was told of. Add "raised".'
        raise document.error((*keys, "steps"), cause)


def _check_destination(document: Document, keys: Keys, route: RouteSettings) -> None:
    given = [name for name in _OF_WEBHOOKS if getattr(route, name) is not None]
    if route.to and given:
        cause = "this is for a webhook, and `to` for e-mail. Give each a route of its own."
        raise document.error((*keys, given[0]), cause)
    if not route.to and (route.url is None) == (route.url_env is None):
        cause = "a route needs exactly one of `to` (e-mail), `url` and `url_env` (a webhook)."
        raise document.error(keys, cause)
    if route.url is not None and (fault := url_fault(route.url)):
        raise document.error((*keys, "url"), fault)
    for name in given:
        if name != "url" and not _VARIABLE.fullmatch(getattr(route, name)):
            cause = (
                "this takes the name of an environment variable, in capitals, such as "
                "GATETWIN_WEBHOOK_TOKEN. Put the secret into that variable."
            )
            raise document.error((*keys, name), cause)


def _addresses(document: Document, keys: Keys, typed: list[str]) -> list[str]:
    addresses = [one.strip() for text in typed for one in re.split("[,;]", text.strip(",; "))]
    for address in addresses:
        _check_address(document, keys, address)
    return list(dict.fromkeys(addresses))


def _check_address(document: Document, keys: Keys, address: str) -> None:
    if not _ADDRESS.fullmatch(address):
        cause = f"{address!r} is no plain e-mail address. Write it in ASCII, as name@example.org."
        raise document.error(keys, cause)
