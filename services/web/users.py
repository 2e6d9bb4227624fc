"""Who may use a service, and how a request proves to be theirs."""

import base64
import hashlib
import hmac
import os
import secrets
from collections.abc import Mapping
from typing import get_args

from schemas.api import Identity
from schemas.errors import InputError
from schemas.settings.embedded import Right, ServerSettings, UserSettings
from services.secrecy import token_from

# What the commands that call a service send.
TOKEN_VARIABLE = "GATETWIN_TOKEN"
# Guesses are not limited, since that would let anyone lock the operators out. Length has to do.
SHORTEST_TOKEN = 16
# Where there are no users.
ANYONE = Identity(name=None, may=list(get_args(Right)))

# Easy to type on a phone, and no two look alike. 24 of them make 118 bits.
_LETTERS = "abcdefghjkmnpqrstuvwxyz23456789"


def new_token() -> str:
    return "-".join("".join(secrets.choice(_LETTERS) for _ in range(4)) for _ in range(6))


def digest_of(token: str) -> str:
    return hashlib.sha256(token.encode()).hexdigest()


class Users:
    """Only the tokens' digests are kept."""

    def __init__(self, users: Mapping[str, UserSettings]) -> None:
        self._known: dict[str, Identity] = {}
        for name, user in users.items():
            digest = (user.token_sha256 or digest_of(_token(name, user))).lower()
            if digest in self._known:
                raise InputError(
                    f"[server.users.{name}] has the token of {self._known[digest].name}, so the "
                    "audit trail could not tell them apart. Make one with `gatetwin token`."
                )
            rights = {*user.may, *(["view"] if "acknowledge" in user.may else [])}
            may = [right for right in get_args(Right) if right in rights]
            self._known[digest] = Identity(name=name, may=may)

    def identify(self, authorization: str | None) -> Identity | None:
        """From the header, as `Bearer TOKEN` or as Basic with the user's name and token."""
        if not self._known:
            return ANYONE
        name, token = _credentials(authorization or "")
        offered, found = digest_of(token), None
        # Every one is compared, in constant time.
        for digest, identity in self._known.items():
            if hmac.compare_digest(digest, offered):
                found = identity
        sound = found is not None and name in (None, found.name) and len(token) >= SHORTEST_TOKEN
        return found if sound else None


def demo_server(host: str) -> ServerSettings:
    """The demo has no settings, so beyond loopback its one user comes from the environment."""
    from services.web.guard import is_loopback

    if is_loopback(host):
        return ServerSettings(host=host)
    if not os.environ.get(TOKEN_VARIABLE):
        raise InputError(
            f"--host {host} reaches beyond this machine, and needs a token to sign in with. "
            f"Put one of at least {SHORTEST_TOKEN} characters in {TOKEN_VARIABLE}."
        )
    visitor = UserSettings(may=ANYONE.may, token_env=TOKEN_VARIABLE)
    return ServerSettings(host=host, users={"visitor": visitor})


def _token(name: str, user: UserSettings) -> str:
    token = token_from(user.token_env or "")
    if len(token) < SHORTEST_TOKEN:
        fault = f"holds fewer than {SHORTEST_TOKEN} characters" if token else "is not set"
        raise InputError(
            f"[server.users.{name}] token_env: the environment variable {user.token_env} {fault}. "
            "Put a long random token there, where this command runs. `gatetwin token` makes one."
        )
    return token


def _credentials(authorization: str) -> tuple[str | None, str]:
    scheme, _, rest = authorization.strip().partition(" ")
    if scheme.lower() == "bearer":
        return None, rest.strip()
    if scheme.lower() == "basic":
        try:
            name, _, token = base64.b64decode(rest).decode().partition(":")
            return name, token
        except ValueError:
            pass
    return None, ""
