"""`replay` beside `numpy.loadtxt`, as whole processes: `python -m benchmarks.backfill [DAYS]`.

The file is simulated: 46 field gauges every 15 s, and 16 lockages a day. A tenth of it is replayed
too, to show how time and memory grow.
"""

import os
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from datetime import date
from pathlib import Path
from typing import NamedTuple

_REPEATS = 3
_LOADTXT = (
    "import sys, numpy; numpy.loadtxt(sys.argv[1], delimiter=',', skiprows=1, usecols=range(1, 51))"
)


class Cost(NamedTuple):
    seconds: float
    cpu_s: float
    memory_mb: float
    lines: int


def write_record(path: Path, days: float) -> None:
    from services.simulation.tables import CsvLayout
    from twin.simulation.faults import FIELD_FAULTS
    from twin.simulation.gate import SimulatedGate
    from twin.simulation.schedule import Schedule
    from twin.times import DAY_MS, YEAR_MS

    # `loadtxt` cannot read an empty cell, so no value is missing.
    faults = tuple(fault for fault in FIELD_FAULTS if fault.kind != "nans")
    gate = SimulatedGate(
        "g", date(2000, 3, 1), schedule=Schedule(16, 15, "continuous"), faults=faults
    )
    layout, start_ms = CsvLayout(gate), gate.installed_ms + 15 * YEAR_MS // DAY_MS * DAY_MS
    with path.open("wb") as file:
        file.write(layout.header())
        for day in range(round(days)):
            day_ms = start_ms + day * DAY_MS
            file.write(layout.rows(gate.readings(day_ms, day_ms + DAY_MS), 0))


def cost_of(*arguments: str | Path) -> Cost:
    began_s = time.perf_counter()
    with tempfile.TemporaryFile() as output:
        process = subprocess.Popen(
            [sys.executable, *arguments], stdout=output, stderr=subprocess.DEVNULL
        )
        _, status, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - began_s
        process.returncode = os.waitstatus_to_exitcode(status)
        if process.returncode:
            raise subprocess.CalledProcessError(process.returncode, process.args)
        output.seek(0)
        cpu_s = usage.ru_utime + usage.ru_stime
        return Cost(seconds, cpu_s, usage.ru_maxrss / 1024, sum(1 for _ in output))


def main(days: int = 90) -> None:
    with tempfile.TemporaryDirectory() as name:
        whole, tenth, settings = (Path(name, one) for one in ("all.csv", "tenth.csv", "g.toml"))
        # A child's peak memory starts from its parent's, so this process must stay small.
        with ProcessPoolExecutor(2) as writers:
            list(writers.map(write_record, (whole, tenth), (days, days / 10)))
        settings.write_text("[gates.g]\ninstalled = 2000-03-01\n")
        gatetwin = ("-m", "services.cli.main")
        replay = (*gatetwin, "replay", "--config", settings, "--gate", "g", "--json")
        commands: dict[str, tuple[str | Path, ...]] = {
            f"`numpy.loadtxt`, {days} days": ("-c", _LOADTXT, whole),
            f"`replay`, {days} days": (*replay, whole),
            f"`replay`, {round(days / 10)} days": (*replay, tenth),
            "`gatetwin --help`": (*gatetwin, "--help"),
        }
        # In turns, so that a slow spell of the machine hits all alike.
        rounds = [[cost_of(*command) for command in commands.values()] for _ in range(_REPEATS)]
    best = [min(costs) for costs in zip(*rounds, strict=True)]
    print("| Process | Time | Times `loadtxt` | CPU | Peak memory |\n|---|---|---|---|---|")
    for title, cost in zip(commands, best, strict=True):
        times = f"{cost.seconds:.2f} s | {cost.seconds / best[0].seconds:.2f}"
        print(f"| {title} | {times} | {cost.cpu_s:.2f} s | {cost.memory_mb:.0f} MB |")
    print(f"\nThe whole record gave {best[1].lines:,} estimates.")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
