"""Secrets: read from the environment, and struck from whatever is shown.

No message is meant to hold one. `redact` is for those that others word: libraries, and servers
that repeat what they were sent.
"""

import base64
import os
import re
from urllib.parse import quote

from schemas.errors import InputError

HIDDEN = "***"
# Striking out a shorter one would garble ordinary words, and thereby give it away.
_SHORTEST = 8
_SECRET_VARIABLE = re.compile(r"GATETWIN_(\w+_)?(TOKEN|PASSWORD|KEY|WEBHOOK_URL)(_\w+)?")
_LOGIN_IN_URL = re.compile(r"(?<=://)[^\s/@:]{0,200}:[^\s]{0,500}@")

_kept: frozenset[str] = frozenset()


def from_environment(variable: str) -> str:
    """Empty if it is not set. One that was read from a file often ends in a line break."""
    value = os.environ.get(variable, "").rstrip("\r\n")
    keep(value)
    if not value.isprintable():
        raise InputError(f"{variable} holds a line break or a control character. Set it again.")
    return value


def token_from(variable: str) -> str:
    """A secret that has to fit into an HTTP header."""
    token = os.environ.get(variable, "").strip()
    keep(token)
    if not (token.isascii() and token.isprintable()):
        raise InputError(f"{variable} has a character that no token has. Copy the token again.")
    return token


def keep(secret: str) -> None:
    """From now on `redact` strikes it out, also in the forms in which it travels."""
    global _kept
    secret = secret.strip()
    if len(secret) >= _SHORTEST and secret not in _kept:
        raw = secret.encode(errors="replace")
        forms = {secret, repr(secret)[1:-1], quote(raw, safe=""), base64.b64encode(raw).decode()}
        # The password of user:password, or all of an address but its scheme.
        forms.add(secret.partition(":")[2])
        _kept |= {form for form in forms if len(form) >= _SHORTEST}


def keep_environment() -> None:
    for variable, value in os.environ.items():
        if _SECRET_VARIABLE.fullmatch(variable):
            keep(value)


def redact(text: str) -> str:
    for secret in sorted((one for one in _kept if one in text), key=len, reverse=True):
        text = text.replace(secret, HIDDEN)
    return _LOGIN_IN_URL.sub(f"{HIDDEN}@", text)
