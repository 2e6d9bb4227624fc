"""`gatetwin event`: tells a twin what people did to its gate."""

from datetime import UTC, datetime, timedelta
from enum import StrEnum
from typing import Annotated

import msgspec
import typer

from schemas.errors import InputError
from schemas.messages import Event
from services.cli.options import ConfigOption, GateOption, JsonOption


class Kind(StrEnum):
    repair = "repair"
    inspection = "inspection"
    gauge_replaced = "gauge-replaced"


def register(app: typer.Typer) -> None:
    app.command()(event)


def event(
    kind: Annotated[Kind, typer.Argument(help="What was done.")],
    config: ConfigOption,
    gate: GateOption,
    to: Annotated[
        str,
        typer.Option(
            metavar="kafka|server|URL|FILE.jsonl",
            help="The workers, the embedded service, or a file for `replay --events`.",
        ),
    ],
    time: Annotated[
        str | None, typer.Option(help="ISO 8601; without a zone, in the gate's. Default: now.")
    ] = None,
    gap_cm: Annotated[
        float | None, typer.Option(help="The gap that an inspection measured.")
    ] = None,
    gap_error_cm: Annotated[float, typer.Option(help="Its standard deviation.")] = 5.0,
    rating: Annotated[str | None, typer.Option(help="Or its rating: A, B, C, D, F or CF.")] = None,
    gauge: Annotated[str | None, typer.Option(help="The gauge that was replaced.")] = None,
    note: Annotated[str, typer.Option(help="Free text, kept with the event.")] = "",
    as_json: JsonOption = False,
) -> None:
    """Record a repair, an inspection or a replaced gauge."""
    from services.cli.console import print_json
    from services.decoding import check_words
    from services.delivery import deliver
    from services.settings import gate_settings, load_settings
    from services.twins import load_twin
    from twin.events import check_event

    settings = load_settings(config)
    twin = load_twin(gate, gate_settings(settings, gate))
    fields = {
        "gate": gate,
        "time": _moment(time, twin.settings.timezone),
        "event": kind.name,
        "gap_cm": gap_cm,
        "gap_error_cm": gap_error_cm,
        "rating": rating and rating.upper(),
        "gauge": gauge,
        "note": note,
    }
    try:
        recorded = msgspec.convert(fields, Event)
    except msgspec.ValidationError as error:
        raise InputError(f"{error}. See `gatetwin event --help`.") from None
    check_words(recorded, "The event")
    check_event(twin, recorded)
    deliver(settings, recorded, to)
    if as_json:
        print_json(recorded)
    else:
        print(f"Recorded for gate {gate}: {kind} at {recorded.time:%Y-%m-%dT%H:%M:%SZ}, to {to}.")


def _moment(text: str | None, timezone: str) -> datetime:
    from services.files.zones import zone

    now = datetime.now(UTC).replace(microsecond=0)
    if text is None:
        return now
    try:
        moment = datetime.fromisoformat(text.strip())
        if moment.tzinfo is None:
            moment = moment.replace(tzinfo=zone(timezone))
        moment = moment.astimezone(UTC)
    except (ValueError, OverflowError):
        raise InputError(
            f"--time {text} is not a time. Write it as 2026-03-01 or 2026-03-01T14:30."
        ) from None
    # An event cannot be taken back, so a mistyped year is stopped here.
    if moment > now + timedelta(days=1):
        raise InputError(f"--time {text} lies in the future. Record an event once it has happened.")
    return moment
