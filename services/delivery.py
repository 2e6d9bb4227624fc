"""Hands one event to whichever driver runs its gate."""

from pathlib import Path

from schemas.errors import InputError
from schemas.messages import Event
from schemas.settings import Settings
from services.cli.console import warn
from services.events import append_event

_ANY_ADDRESS = {"0.0.0.0": "127.0.0.1", "::": "::1"}


def deliver(settings: Settings, event: Event, to: str) -> None:
    """`to` is "kafka", "server", the address of a service, or the name of a .jsonl file."""
    if to.lower() == "kafka":
        from services.fleet.producer import send

        send(settings, [(event.gate, event)])
    elif to.lower() == "server" or "://" in to:
        from services.simulation.posting import post, readings_url

        post(
            readings_url(to if "://" in to else own_server(settings)),
            [(event.gate, event)],
            on_notice=warn,
        )
    elif to.lower().endswith(".jsonl"):
        append_event(Path(to), event)
    else:
        raise InputError(
            f"--to {to} is not understood. Give kafka, server, an address such as "
            "http://127.0.0.1:8080, or a file whose name ends in .jsonl."
        )


def own_server(settings: Settings) -> str:
    host = _ANY_ADDRESS.get(settings.server.host, settings.server.host)
    scheme = "https" if settings.server.cert_file else "http"
    return f"{scheme}://{f'[{host}]' if ':' in host else host}:{settings.server.port}"
