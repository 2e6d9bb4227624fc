"""`gatetwin simulate`: readings of simulated gates."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from schemas.errors import InputError
from services.cli.console import print_json, stdout
from services.cli.options import JsonOption


class Layout(StrEnum):
    CSV = "csv"
    TOA5 = "toa5"


class Logging(StrEnum):
    CONTINUOUS = "continuous"
    BURSTS = "bursts"
    LONE = "lone"


class Growth(StrEnum):
    SLOWING = "slowing"
    STEADY = "steady"
    ACCELERATING = "accelerating"
    RANDOM_WALK = "random-walk"
    CONSTANT = "constant"


def _panel(title: str) -> Any:
    def option(text: str, *names: str, **more: Any) -> Any:
        return typer.Option(*names, help=text, rich_help_panel=title, **more)

    return option


_where, _gates, _record = _panel("Where to"), _panel("The gates"), _panel("The record")
SeedOption = Annotated[int, typer.Option(min=0, help="The same seed gives the same numbers.")]


def register(app: typer.Typer) -> None:
    group = typer.Typer()
    group.callback(invoke_without_command=True)(simulate)
    group.command()(faults)
    app.add_typer(group, name="simulate")


def simulate(
    context: typer.Context,
    output: Annotated[Path | None, _where("Write files to this folder.", "--output", "-o")] = None,
    layout: Annotated[Layout, _where("TOA5 is in feet and °F.", "--format")] = Layout.CSV,
    config: Annotated[
        Path | None, _where("Simulate this file's gates, into its Kafka.", "--config", "-c")
    ] = None,
    url: Annotated[str | None, _where("With --config: send to this embedded service.")] = None,
    truth: Annotated[Path | None, _where("The file for the true gaps.")] = None,
    live: Annotated[bool, _where("After the history, go on in real time.", "--live")] = False,
    gates: Annotated[int | None, _gates("How many.", min=1, max=10_000, show_default="6")] = None,
    growth: Annotated[Growth | None, _gates("How gaps grow.", show_default="mixed")] = None,
    gap: Annotated[float | None, _gates("Every gate's gap at the end, in cm.")] = None,
    rests_loaded: Annotated[
        bool, _gates("Hold the full head between lockages.", "--rests-loaded")
    ] = False,
    fault: Annotated[
        list[str] | None,
        _gates("NAME, with ,start= ,end= ,gauge= ,size= ,gate= as needed. May be repeated."),
    ] = None,
    end: Annotated[str | None, _record("When it ends, in ISO 8601.", show_default="now")] = None,
    days: Annotated[float, _record("The last so many days are recorded in full.")] = 1.0,
    history: Annotated[bool, _record("Before them, one lockage every two months.")] = True,
    monthly: Annotated[
        bool, _record("Whole lives, with one zeroed reading a month.", "--monthly")
    ] = False,
    lockages_per_day: Annotated[float | None, _record("Up to 48.", show_default="24")] = None,
    interval: Annotated[float, _record("Seconds between readings.")] = 30.0,
    logging: Annotated[
        Logging | None, _record("Always, in lockages, or once in each.", show_default="continuous")
    ] = None,
    noise: Annotated[float | None, _record("Of the gauges, in µε.", show_default="5")] = None,
    zeroed: Annotated[
        bool | None,
        _record("Without or with offsets, drift, gain errors and spikes.", "--zeroed/--field"),
    ] = None,
    seed: SeedOption = 0,
    as_json: JsonOption = False,
) -> None:
    """Write or stream the readings of simulated gates, with their true gaps."""
    if context.invoked_subcommand is not None:
        return
    from services.simulation.feed import now_ms
    from services.simulation.run import run
    from services.simulation.scenario import Scenario, parse_time

    if live and end is not None:
        raise InputError("A live record has no end. Leave out --end or --live.")
    scenario = Scenario(
        end_ms=now_ms() if end is None else parse_time(end, "--end"),
        seed=seed,
        gates=gates,
        days=days,
        history=history,
        monthly=monthly,
        lockages_per_day=lockages_per_day,
        interval_s=interval,
        logging=None if logging is None else logging.value,
        rests_loaded=rests_loaded,
        growth=None if growth is None else growth.value,
        gap_cm=gap,
        noise_ue=noise,
        zeroed=zeroed,
        faults=fault or [],
        live=live,
    )
    run(
        scenario, output=output, layout=layout, config=config, url=url, truth=truth, as_json=as_json
    )


def faults(as_json: JsonOption = False) -> None:
    """List what --fault can switch on."""
    from rich.table import Table

    from twin.simulation.faults import KINDS

    if as_json:
        print_json([{"name": name, **kind._asdict()} for name, kind in KINDS.items()])
        return
    table = Table("Fault", "Of", "When", "Size", "Effect")
    for name, kind in KINDS.items():
        size = "" if kind.size is None else f"{kind.size:g}"
        table.add_row(name, kind.scope, kind.timing, size, kind.meaning)
    stdout().print(table)
