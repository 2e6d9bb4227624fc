"""The `[server]` table of the embedded service."""

from msgspec import Struct


class ServerSettings(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    host: str = "127.0.0.1"
    port: int = 8080
    database: str = "gatetwin.sqlite"
