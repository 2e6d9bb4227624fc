"""`gatetwin worker`: runs the twins of a fleet from Kafka."""

from typing import Annotated

import typer

from schemas.errors import InputError
from services.cli.options import ConfigOption


def register(app: typer.Typer) -> None:
    app.command()(worker)


def worker(
    config: ConfigOption,
    accept_loss: Annotated[
        bool, typer.Option("--accept-loss", help="Go on when unread messages have expired.")
    ] = False,
    port: Annotated[
        int | None,
        typer.Option(min=0, max=65_535, help="Serve /healthz and /metrics here. 0: any free port."),
    ] = None,
    host: Annotated[str, typer.Option(help="The address for --port.")] = "127.0.0.1",
    verbose: Annotated[
        bool, typer.Option("--verbose", help="Log what Faust and the Kafka client do.")
    ] = False,
) -> None:
    """Turn the readings in Kafka into estimates and alerts. Start more workers to share gates."""
    from services.fleet.logs import start_logging
    from services.fleet.worker import run_worker
    from services.settings import load_settings

    settings = load_settings(config)
    if not settings.gates:
        raise InputError(f"{config}: there is no gate to work on. Add a [gates.NAME] table.")
    listener = None
    if port is not None:
        from services.fleet.health import listen_for_health

        listener = listen_for_health(settings.server, host, port)
    start_logging(verbose)
    run_worker(settings, accept_loss=accept_loss, listener=listener)
