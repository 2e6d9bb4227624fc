"""`gatetwin serve`: the embedded service on real gates."""

import typer

from schemas.errors import InputError
from services.cli.options import ConfigOption, HostOption, PortOption


def register(app: typer.Typer) -> None:
    app.command()(serve)


def serve(config: ConfigOption, port: PortOption = None, host: HostOption = None) -> None:
    """Run the twins on watched files and posted readings, with a live page and SQLite."""
    from services.web.server import listen_as, until_stopped

    with until_stopped():
        from msgspec.structs import replace

        from services.embedded.gates import load_twins
        from services.embedded.service import run_service
        from services.embedded.watcher import Watcher
        from services.settings import load_settings

        settings = load_settings(config)
        if not settings.gates:
            raise InputError(
                f"{config}: there are no gates. Add a table such as [gates.lower-left]."
            )
        server = replace(settings.server, host=host or settings.server.host)
        with listen_as(server, port) as listener:
            run_service(
                listener,
                server,
                load_twins(settings.gates),
                Watcher(settings.gates).run,
                notifications=settings.notifications,
                gates=settings.gates,
            )
