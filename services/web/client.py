"""How a command calls a running service: with its token, and never on to another address."""

import urllib.request as web
from urllib.parse import urlsplit

from schemas.errors import InputError
from services.cli.console import warn
from services.secrecy import token_from
from services.tls import CA_VARIABLE, ca_from_environment, handshake_fault, trusting
from services.web.guard import is_loopback
from services.web.users import TOKEN_VARIABLE


def opener_for(url: str) -> web.OpenerDirector:
    parts, token = urlsplit(url), token_from(TOKEN_VARIABLE)
    local = is_loopback(parts.hostname or "")
    # Built by hand, so that it has no handler that follows a redirect with the token.
    opener = web.OpenerDirector()
    opener.add_handler(web.ProxyHandler({} if local else None))
    opener.add_handler(web.HTTPHandler())
    opener.add_handler(web.HTTPDefaultErrorHandler())
    opener.add_handler(web.HTTPErrorProcessor())
    if parts.scheme == "https":
        opener.add_handler(web.HTTPSHandler(context=trusting(ca_from_environment(), CA_VARIABLE)))
    elif token and not local:
        warn(f"{TOKEN_VARIABLE} goes to {parts.hostname} unencrypted. Use https.")
    if token:
        opener.addheaders.append(("Authorization", f"Bearer {token}"))
    return opener


def refuse_if_untrusted(url: str, error: BaseException) -> None:
    """Waiting does not mend a certificate."""
    if fault := handshake_fault(error, CA_VARIABLE):
        raise InputError(f"{url}: {fault}") from None


def remedy_for(status: int) -> str:
    """To follow the service's own reason."""
    return f" This command takes the token from {TOKEN_VARIABLE}." if status == 401 else ""
