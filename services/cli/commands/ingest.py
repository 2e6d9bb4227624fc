"""`gatetwin ingest`: logger files into Kafka."""

import signal
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from schemas.errors import InputError
from services.cli.options import ConfigOption, EventsOption, FilesArgument, GateOption, JsonOption

if TYPE_CHECKING:
    from services.fleet.ingest import Receipt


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
    from services.cli.console import print_json

    if from_start and not follow:
        raise InputError(
            "--from-start goes with --follow. Without it, files are always sent whole."
        )
    receipts: list[Receipt] = []
    with _until_stopped() if follow else nullcontext():
        _send(files, config, gate, follow, from_start, events, receipts.append)
    # There is none if it was stopped before it had read its settings.
    for receipt in receipts:
        (print_json if as_json else print)(receipt)


@contextmanager
def _until_stopped() -> Iterator[None]:
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with suppress(KeyboardInterrupt):
        yield


def _send(
    files: list[Path],
    config: Path,
    gate: str,
    follow: bool,
    from_start: bool,
    events: Path | None,
    begun: Callable[["Receipt"], None],
) -> None:
    from services.cli.console import note, progress_bar, warn
    from services.events import interleave, twin_events
    from services.files.readings import twin_readings
    from services.fleet.ingest import Receipt, follow_files, prepare_database, send_all
    from services.fleet.positions import Position, load_position
    from services.fleet.producer import connect
    from services.fleet.topics import Topics
    from services.settings import gate_settings, load_settings
    from services.twins import load_twin

    settings = load_settings(config)
    twin = load_twin(gate, gate_settings(settings, gate))
    happenings = twin_events(twin, events, warn)

    receipt = Receipt(gate=gate, topic=Topics.named(settings.kafka.prefix).readings)
    begun(receipt)
    with connect(settings.kafka, on_outage=warn if follow else None) as sender:
        prepare_database(settings.influxdb, warn)
        if follow:
            position = Position() if from_start else load_position(sender, gate)
            note(f"Following for gate {gate}. Ctrl-C stops.")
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
