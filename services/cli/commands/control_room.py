"""`gatetwin control-room`: the fleet's page, alerts and notifications."""

from typing import Annotated

import typer

from schemas.errors import InputError
from services.cli.console import warn
from services.cli.options import ConfigOption


def register(app: typer.Typer) -> None:
    app.command("control-room")(control_room)


def control_room(
    config: ConfigOption,
    port: Annotated[
        int | None,
        typer.Option(min=0, max=65_535, help="Instead of `port` under server. 0: any free one."),
    ] = None,
    host: Annotated[str | None, typer.Option(help="Instead of `host` under server.")] = None,
) -> None:
    """Show the workers' gates on the live page, keep their alerts, and notify people."""
    from services.web.server import listen, serve, until_stopped, url_of

    with until_stopped():
        from services.control_room import service
        from services.fleet.logs import start_logging
        from services.settings import load_settings
        from services.web.guard import is_loopback

        settings = load_settings(config)
        if not settings.gates:
            raise InputError(f"{config}: there is no gate to show. Use the workers' settings.")
        server, host = settings.server, host or settings.server.host
        with listen(host, server.port if port is None else port) as listener:
            local = is_loopback(address := listener.getsockname()[0])
            if not local:
                warn(
                    f"listening on {address}, beyond this machine, without authentication. Anyone "
                    "who can reach the port can see the gates, and acknowledge and shelve alerts."
                )
            names = [host, *server.allowed_hosts] if local or server.allowed_hosts else None
            start_logging(verbose=False)
            with service.control_room(settings, names) as app:
                gates = f"{len(settings.gates):,} gate{'s' * (len(settings.gates) != 1)}"
                print(f"gatetwin shows {gates} at {url_of(listener)} (Ctrl-C stops it)", flush=True)
                serve(app, listener)
