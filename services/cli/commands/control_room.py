"""`gatetwin control-room`: the fleet's page, alerts and notifications."""

import typer

from schemas.errors import InputError
from services.cli.console import announce
from services.cli.options import ConfigOption, HostOption, PortOption


def register(app: typer.Typer) -> None:
    app.command("control-room")(control_room)


def control_room(config: ConfigOption, port: PortOption = None, host: HostOption = None) -> None:
    """Show the workers' gates on the live page, keep their alerts, and notify people."""
    from services.web.server import listen_as, serve, until_stopped, url_of

    with until_stopped():
        from msgspec.structs import replace

        from services.control_room import service
        from services.fleet.logs import start_logging
        from services.settings import load_settings

        settings = load_settings(config)
        if not settings.gates:
            raise InputError(f"{config}: there is no gate to show. Use the workers' settings.")
        server = replace(settings.server, host=host or settings.server.host)
        start_logging(verbose=False)
        with (
            listen_as(server, port) as listener,
            service.control_room(replace(settings, server=server)) as app,
        ):
            gates = f"{len(settings.gates):,} gate{'s' * (len(settings.gates) != 1)}"
            announce(f"gatetwin shows {gates} at {url_of(listener, server)} (Ctrl-C stops it)")
            serve(app, listener, server)
