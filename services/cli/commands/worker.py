"""`gatetwin worker`: runs the twins of a fleet from Kafka."""

import logging
import time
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
    verbose: Annotated[
        bool, typer.Option("--verbose", help="Log what Faust and the Kafka client do.")
    ] = False,
) -> None:
    """Turn the readings in Kafka into estimates and alerts. Start more workers to share gates."""
    from services.fleet.worker import run_worker
    from services.settings import load_settings

    settings = load_settings(config)
    if not settings.gates:
        raise InputError(f"{config}: there is no gate to work on. Add a [gates.NAME] table.")
    logging.Formatter.converter = time.gmtime
    logging.basicConfig(
        format="%(asctime)s %(levelname)s %(message)s",
        datefmt="%Y-%m-%dT%H:%M:%SZ",
        level=logging.INFO if verbose else logging.ERROR,
    )
    logging.getLogger("services").setLevel(logging.INFO)
    # A new cluster answers so until it has made its topic of offsets, and the client asks again.
    logging.getLogger().handlers[0].addFilter(
        lambda record: verbose or "GroupCoordinatorNotAvailable" not in record.getMessage()
    )
    run_worker(settings, accept_loss=accept_loss)
