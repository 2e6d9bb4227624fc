"""`gatetwin ingest`: logger files into Kafka."""

import signal
import sys
from contextlib import suppress
from typing import Annotated

import typer

from schemas.errors import InputError
from services.cli.options import ConfigOption, EventsOption, FilesArgument, GateOption, JsonOption


def register(app: typer.Typer) -> None:
    app.command()(ingest)


def ingest(
    files: FilesArgument,
    config: ConfigOption,
    gate: GateOption,
    follow: Annotated[
        bool,
        typer.Option(
            "--follow", help="Go on as files grow, from where it stopped. FILE may be a pattern."
        ),
    ] = False,
    from_start: Annotated[
        bool, typer.Option("--from-start", help="With --follow: forget where it stopped.")
    ] = False,
    events: EventsOption = None,
    as_json: JsonOption = False,
) -> None:
    """Send logger files to Kafka, for the workers. Exits once Kafka has acknowledged them."""
    from services.cli.console import print_json, progress_bar, warn
    from services.events import interleave, twin_events
    from services.files.readings import twin_readings
    from services.fleet.ingest import Receipt, follow_files, prepare_database, send_all
    from services.fleet.positions import Position, load_position
    from services.fleet.producer import connect
    from services.fleet.topics import Topics
    from services.settings import gate_settings, load_settings
    from services.twins import load_twin

    if from_start and not follow:
        raise InputError(
            "--from-start goes with --follow. Without it, files are always sent whole."
        )
    settings = load_settings(config)
    twin = load_twin(gate, gate_settings(settings, gate))
    happenings = twin_events(twin, events, warn)

    receipt = Receipt(gate=gate, topic=Topics.named(settings.kafka.prefix).readings)
    with connect(settings.kafka, on_outage=warn if follow else None) as sender:
        prepare_database(settings.influxdb, warn)
        if follow:
            position = Position() if from_start else load_position(sender, gate)
            signal.signal(signal.SIGTERM, signal.default_int_handler)
            print(f"Following for gate {gate}. Ctrl-C stops.", file=sys.stderr)
            with suppress(KeyboardInterrupt):
                follow_files(sender, twin, files, happenings, position, receipt, warn)
        else:
            with progress_bar() as bar:
                task = bar.add_task(f"Sending {gate}", total=1.0)
                batches = twin_readings(
                    twin, files, warn, lambda share: bar.update(task, completed=share)
                )
                try:
                    send_all(sender, interleave(batches, happenings), receipt)
                except InputError as error:
                    if not receipt.readings:
                        raise
                    raise InputError(
                        f"{error} {receipt.readings:,} reading(s) were sent before this. "
                        "Send the files again: a reading counts once."
                    ) from None
                bar.update(task, completed=1.0)
    if as_json:
        print_json(receipt)
    else:
        print(receipt)
