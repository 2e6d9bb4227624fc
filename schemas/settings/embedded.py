"""The `[server]` table of the embedded service."""

from typing import Annotated

from msgspec import Meta, Struct


class ServerSettings(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    host: Annotated[str, Meta(min_length=1)] = "127.0.0.1"
    # 0 takes any free port.
    port: Annotated[int, Meta(ge=0, le=65_535)] = 8080
    database: Annotated[str, Meta(min_length=1)] = "gatetwin.sqlite"
    # Names besides localhost under which a proxy on this machine passes requests on.
    allowed_hosts: list[str] = []
    # The page marks a gate whose newest reading is older than this.
    stale_after_minutes: Annotated[float, Meta(gt=0, le=1e7)] = 60.0
    # No alert is shelved for longer at a time, so that none is forgotten.
    longest_shelf_days: Annotated[float, Meta(gt=0, le=3_650)] = 90.0
