"""The `[server]` table of the embedded service and the control room."""

import re
from typing import Annotated, Literal

from msgspec import Meta, Struct

# "acknowledge" includes shelving, and viewing. "send" is for readings and events.
Right = Literal["view", "acknowledge", "send"]
SERVER_KEY_VARIABLE = "GATETWIN_SERVER_KEY_PASSWORD"


def check_user_name(name: str) -> None:
    if not re.fullmatch(r"\w[\w .@'-]{0,99}", name):
        raise ValueError("a user's name has 1 to 100 letters, digits, spaces or . @ ' _ -")


class UserSettings(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """A person, a screen or a program. No error repeats a value: it may be the token itself."""

    may: list[Right]
    # The token's digest, or the environment variable that holds the token.
    token_sha256: str | None = None
    token_env: str | None = None

    def __post_init__(self) -> None:
        if not self.may:
            raise ValueError('`may` needs one or more of "view", "acknowledge" and "send"')
        if (self.token_sha256 is None) == (self.token_env is None):
            raise ValueError("a user needs exactly one of `token_sha256` and `token_env`")
        if self.token_sha256 and not re.fullmatch("[0-9a-fA-F]{64}", self.token_sha256):
            raise ValueError(
                "`token_sha256` takes the 64 digits that `gatetwin token` prints, not the token"
            )
        if self.token_env and not re.fullmatch("[A-Z_][A-Z0-9_]*", self.token_env):
            raise ValueError(
                "`token_env` takes the name of an environment variable, in capitals. Put the "
                "token into that variable"
            )


class ServerSettings(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    host: Annotated[str, Meta(min_length=1)] = "127.0.0.1"
    # 0 takes any free port.
    port: Annotated[int, Meta(ge=0, le=65_535)] = 8080
    database: Annotated[str, Meta(min_length=1)] = "gatetwin.sqlite"
    # Names under which it is reached, besides this machine's own.
    allowed_hosts: list[str] = []
    # The page marks a gate whose newest reading is older than this.
    stale_after_minutes: Annotated[float, Meta(gt=0, le=1e7)] = 60.0
    # No alert is shelved for longer at a time, so that none is forgotten.
    longest_shelf_days: Annotated[float, Meta(gt=0, le=3_650)] = 90.0
    # With any, every request needs a token. Without, the service stays on loopback.
    users: dict[str, UserSettings] = {}
    # PEM files. With them the service speaks https, and only that.
    cert_file: str | None = None
    key_file: str | None = None

    def __post_init__(self) -> None:
        for name in self.users:
            check_user_name(name)
        if self.key_file and not self.cert_file:
            raise ValueError("`key_file` needs its certificate. Add `cert_file`")
