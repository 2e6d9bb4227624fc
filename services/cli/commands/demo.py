"""`gatetwin demo`: the embedded service on a simulated fleet."""

from pathlib import Path
from typing import Annotated

import typer


def register(app: typer.Typer) -> None:
    app.command()(demo)


def demo(
    port: Annotated[int, typer.Option(min=0, max=65_535, help="0 takes any free port.")] = 8080,
    host: Annotated[
        str, typer.Option(help="Beyond loopback it needs GATETWIN_TOKEN.")
    ] = "127.0.0.1",
) -> None:
    """Show the live page on six simulated gates. Needs no settings, and leaves nothing behind."""
    from tempfile import TemporaryDirectory

    from msgspec.structs import replace

    from services.web.server import listen_as, until_stopped
    from services.web.users import demo_server

    server = demo_server(host)
    with (
        until_stopped(),
        listen_as(server, port) as listener,
        TemporaryDirectory(prefix="gatetwin-demo-") as folder,
    ):
        from services.embedded.demonstration import Demonstration, now_ms
        from services.embedded.service import run_service

        server = replace(server, database=str(Path(folder) / "demo.sqlite"))
        fleet = Demonstration(now_ms())
        run_service(listener, server, fleet.twins, fleet.run, simulated=True, story=fleet.story)
