"""Runs a scenario into a folder, an embedded service or Kafka, and says what it made."""

import sys
from collections.abc import Callable
from datetime import date, datetime
from functools import partial
from pathlib import Path

from msgspec import Struct
from rich.table import Table

from schemas.errors import InputError
from services.cli.console import announce, print_json, progress_bar, stdout, warn
from services.settings import load_settings
from services.simulation import folder
from services.simulation.feed import Batches, Feed, ticks_ms
from services.simulation.scenario import Scenario, configured_gates, ready_made_gates
from twin.simulation.faults import FIELD_FAULTS, Fault
from twin.simulation.gate import SimulatedGate
from twin.times import from_ms


class FaultSummary(Struct):
    kind: str
    gauge: str | None
    start: datetime | None
    end: datetime | None


class GateSummary(Struct):
    gate: str
    installed: date
    lockages: int
    readings: int
    gap_cm: float
    faults: list[FaultSummary]


def run(
    scenario: Scenario,
    *,
    output: Path | None,
    layout: str,
    config: Path | None,
    url: str | None,
    truth: Path | None,
    as_json: bool,
) -> None:
    if output is not None and url is not None:
        raise InputError("Readings go to one place. Give either -o or --url.")
    on_outage = warn if scenario.live else None
    deliver: Callable[[Batches], object]
    if config is not None:
        settings = load_settings(config)
        gates = configured_gates(scenario, settings, config)
    elif output is not None:
        gates = ready_made_gates(scenario)
    else:
        raise InputError(
            "Say where the readings go: -o FOLDER for files, --config SETTINGS for Kafka, "
            "or --config SETTINGS --url ADDRESS for an embedded service."
        )

    if output is not None:
        folder.prepare_folder(output, gates, layout)
        deliver = partial(folder.append_batches, output, gates, layout)
        truth = truth or output / folder.TRUTH_FILE
    elif url is not None:
        from services.simulation.posting import post, readings_url

        deliver = partial(post, readings_url(url), on_outage=on_outage)
    else:
        from services.fleet.producer import send

        deliver = partial(send, settings, on_outage=on_outage)
    truth = truth or Path(str(config)).with_suffix(".truth.csv")
    feed = Feed(gates, scenario.start_ms, truth)

    def batches() -> Batches:
        with progress_bar() as progress:
            task = progress.add_task("Simulating", total=len(gates))
            for name, batch in feed.until(scenario.end_ms):
                yield name, batch
                progress.update(task, completed=list(feed.reached_ms).index(name))
            progress.update(task, completed=len(gates))
        _report([_summary(gate, scenario, feed) for gate in gates], as_json)
        if not as_json:
            announce(f"True gaps: {truth}")
            if output is not None:
                announce(f"Settings:  {output / folder.SETTINGS_FILE}")
        if scenario.live:
            sys.stdout.flush()
            print("Readings follow as they fall due. Ctrl-C stops.", file=sys.stderr)
            for tick_ms in ticks_ms(min(max(scenario.interval_s, 1), 5)):
                yield from feed.until(tick_ms)

    deliver(batches())


def _summary(gate: SimulatedGate, scenario: Scenario, feed: Feed) -> GateSummary:
    return GateSummary(
        gate=gate.name,
        installed=gate.installed,
        lockages=len(gate.lockages_ms(scenario.start_ms(gate), scenario.end_ms)),
        readings=feed.readings[gate.name],
        gap_cm=round(float(gate.gap_cm(scenario.end_ms)), 1),
        faults=[_fault_summary(fault) for fault in gate.placed_faults if fault not in FIELD_FAULTS],
    )


def _fault_summary(fault: Fault) -> FaultSummary:
    start, end = (None if ms is None else from_ms(ms) for ms in (fault.start_ms, fault.end_ms))
    return FaultSummary(fault.kind, fault.gauge, start, end)


def _report(gates: list[GateSummary], as_json: bool) -> None:
    if as_json:
        print_json(gates)
        return
    table = Table("Gate", "Installed", title="Simulated gates")
    for heading in ("Lockages", "Readings", "True gap (cm)"):
        table.add_column(heading, justify="right")
    faults = Table("Gate", "Fault", "Gauge", "From (UTC)", "Until (UTC)")
    for gate in gates:
        counts = (f"{gate.lockages:,}", f"{gate.readings:,}", f"{gate.gap_cm:.1f}")
        table.add_row(gate.gate, str(gate.installed), *counts)
        for fault in gate.faults:
            times = (f"{at:%Y-%m-%d %H:%M}" if at else "" for at in (fault.start, fault.end))
            faults.add_row(gate.gate, fault.kind, fault.gauge, *times)
    for column in faults.columns:
        column.overflow = "fold"
    stdout().print(table)
    if faults.rows:
        stdout().print(faults)
