"""Gathers what logger files and a surrogate show of a gate's settings."""

import glob
import os
import re
from collections.abc import Sequence
from pathlib import Path

import msgspec

from schemas.errors import InputError
from schemas.messages import GATE_ID_PATTERN
from schemas.settings import GateSettings
from services.files.block import Warn
from services.files.description import ColumnDescription, Description, describe_files
from services.files.zones import zone
from services.starter.draft import Facts
from services.starter.guesses import Candidate, propose
from services.surrogates import load_surrogate

# The reader's messages name settings, which `init` takes as options.
_OPTIONS = {
    "date_order": "--date-order",
    "decimal =": "--decimal",
    "`time`": "--time-column",
    "timezone": "--timezone",
}


def gate_name(given: str | None, file: Path) -> str:
    if given is None:
        return (
            re.sub(r"[^A-Za-z0-9_-]+", "-", file.name.partition(".")[0])[:64].strip("-") or "gate"
        )
    if not re.search(GATE_ID_PATTERN, given):
        raise InputError(
            f"--gate {given}: a gate's name has 1 to 64 letters from a to z, digits, - or _."
        )
    return given


def survey(
    files: Sequence[Path],
    gate: str,
    surrogate: Path | None,
    reading: dict[str, str],
    folder: Path,
    warn: Warn,
) -> Facts:
    """`reading` holds the settings that were given as options. `folder` is the settings'."""
    gauges = () if surrogate is None else load_surrogate(surrogate).gauges
    description = _describe(files, reading, warn)
    candidates = [
        Candidate(column.name, column.unit, _middle(column))
        for column in description.columns
        if column.name and column.kind in ("number", "empty")
    ]
    zoned = description.rows > 0 and description.timezone is None
    return Facts(
        gate=gate,
        summary=_summary(files, description),
        column_lines=_column_lines(description.columns),
        files=[glob.escape(_relative(file, folder)) for file in files],
        surrogate=None if surrogate is None else _relative(surrogate, folder),
        needs_zone="timezone" not in reading and not zoned,
        given={key: value for key, value in reading.items() if key != "time"},
        time_column=reading.get("time"),
        proposal=propose(candidates, gauges),
    )


def _describe(files: Sequence[Path], reading: dict[str, str], warn: Warn) -> Description:
    table: dict[str, object] = {key: value for key, value in reading.items() if key != "time"}
    table["columns"] = {"time": reading["time"]} if "time" in reading else {}
    try:
        settings = msgspec.convert(table, GateSettings)
    except msgspec.ValidationError as error:
        key = "date_order" if "date_order" in str(error) else "decimal"
        choices = "dmy, mdy or ymd" if key == "date_order" else '"." or ","'
        raise InputError(f"--{key.replace('_', '-')} {reading[key]}: choose {choices}.") from None
    zone(settings.timezone)
    try:
        return describe_files(files, settings, warn=warn)
    except InputError as error:
        option = next((option for key, option in _OPTIONS.items() if key in str(error)), None)
        raise InputError(f"{error} Here, use the option {option}." if option else error) from None


def _middle(column: ColumnDescription) -> float | None:
    """A chamber stands at a pool's level for most of the time, so the median alone may tie."""
    if column.minimum is None or column.median is None or column.maximum is None:
        return None
    return (column.minimum + column.median + column.maximum) / 3


def _relative(path: Path, folder: Path) -> str:
    """Relative within the folder, so that the folder can be moved, and else absolute."""
    path, folder = Path(os.path.abspath(path)), Path(os.path.abspath(folder))
    return (path.relative_to(folder) if path.is_relative_to(folder) else path).as_posix()


def _summary(files: Sequence[Path], description: Description) -> str:
    source = files[0].name + f" and {len(files) - 1} more" * (len(files) > 1)
    if description.start is None or description.end is None:
        return f"It read {source}, which has no rows yet."
    return (
        f"It read {source}: {description.rows:,} rows from {description.start:%Y-%m-%d} to "
        f"{description.end:%Y-%m-%d}, with the times in column {description.time_column}."
    )


def _column_lines(columns: Sequence[ColumnDescription]) -> list[str]:
    name_width = max(len(column.name) for column in columns)
    unit_width = max(len(column.unit) for column in columns)

    def holds(column: ColumnDescription) -> str:
        if column.kind != "number":
            return column.kind
        missing = f", {column.missing:,} missing" * (column.missing > 0)
        return f"{column.minimum:.6g} to {column.maximum:.6g}{missing}"

    return [f"{one.name:{name_width}}  {one.unit:{unit_width}}  {holds(one)}" for one in columns]
