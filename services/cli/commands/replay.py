"""`gatetwin replay`: the twin over files, with nothing stored."""

from pathlib import Path
from typing import Annotated

import typer

from services.cli.options import ConfigOption, EventsOption, FilesArgument, GateOption, JsonOption


def register(app: typer.Typer) -> None:
    app.command()(replay)


def replay(
    files: FilesArgument,
    config: ConfigOption,
    gate: GateOption,
    events: EventsOption = None,
    plot: Annotated[
        Path | None,
        typer.Option(metavar="PICTURE", help="Draw gap and remaining life (.png, .svg, .pdf)."),
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Run the twin over logger files. With --json, print one estimate a line."""
    from services.cli.console import print_json, progress_bar, warn
    from services.events import interleave, twin_events
    from services.files.readings import twin_readings
    from services.replay.plot import check_picture_path, draw
    from services.replay.record import Record
    from services.replay.summary import print_summary
    from services.settings import gate_settings, load_settings
    from services.twins import load_twin
    from twin.step import advance, start

    if plot is not None:
        check_picture_path(plot)
    twin = load_twin(gate, gate_settings(load_settings(config), gate))
    happenings = twin_events(twin, events, warn)

    record = Record(start(twin))
    with progress_bar() as bar:
        task = bar.add_task(f"Replaying {gate}", total=1.0)
        batches = twin_readings(twin, files, warn, lambda share: bar.update(task, completed=share))
        for item in interleave(batches, happenings):
            step = advance(twin, record.state, item)
            record.add(step)
            for notice in step.notices:
                warn(f"{notice.time:%Y-%m-%d %H:%M}: {notice.message}")
            if as_json:
                for estimate in step.estimates:
                    print_json(estimate)
        bar.update(task, completed=1.0)

    for warning in record.warnings():
        warn(warning)
    if not as_json:
        print_summary(gate, record)
    if plot is not None and record.latest is not None:
        draw(gate, twin.scale, record, plot)
    elif plot is not None:
        warn(f"There is no estimate to draw, so {plot} was not written.")
