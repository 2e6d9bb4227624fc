"""Turns the blocks of one file into readings."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from msgspec import Struct, field

from schemas.settings import GateSettings
from services.files.block import Block, Header, Remarks
from services.files.clock import Clock, Habits
from services.files.mapping import Mapping, map_columns
from services.files.plausibility import check_units
from services.files.wallclock import Pace, to_utc
from services.files.zones import zone
from twin.arrays import Flags, Floats, Ints
from twin.readings import Readings
from twin.times import from_ms


class Learnt(Struct, kw_only=True):
    """What the rows of a file so far have shown."""

    habits: Habits = field(default_factory=Habits)
    pace: Pace = field(default_factory=Pace)
    # The line of the header whose absent columns have been reported, and of that whose units
    # the values have confirmed.
    mapped_line: int | None = None
    confirmed_line: int | None = None


@dataclass(frozen=True)
class Rows:
    """Dated rows in the twin's units, some still on the logger's wall clock."""

    time_ms: Ints
    in_utc: Flags
    values: Floats  # (rows, loads and gauges)


@dataclass(frozen=True)
class Wanted:
    """What a gate's twin needs of its files."""

    settings: GateSettings
    gauges: Sequence[str]
    load_ranges: Floats | None


class Converter:
    def __init__(
        self, wanted: Wanted, learnt: Learnt, whole_file: Callable[[], Iterable[Block]]
    ) -> None:
        self._wanted, self._learnt = wanted, learnt
        self._clock = Clock(wanted.settings, learnt.habits, whole_file)
        self._mapped: tuple[Header, Mapping] | None = None

    def rows(self, block: Block) -> Rows:
        mapping = self.mapping(block)
        time_ms, in_utc = self._clock.read(block)
        values = mapping.values(block)
        line = block.header.line
        if self._learnt.confirmed_line != line and check_units(
            block, mapping, values, self._wanted.load_ranges
        ):
            self._learnt.confirmed_line = line
        dated: Flags | slice = slice(None) if (known := np.isfinite(time_ms)).all() else known
        return Rows(time_ms[dated].astype(np.int64), in_utc[dated], values[dated])

    def times_ms(self, time_ms: Ints, in_utc: Flags, remarks: Remarks) -> Ints:
        """In UTC, for rows in the order in which they were logged."""
        return logged_times_ms(time_ms, in_utc, self._wanted.settings, self._learnt.pace, remarks)

    def readings(self, time_ms: Ints, values: Floats, remarks: Remarks) -> Readings:
        again = np.flatnonzero(np.diff(time_ms) == 0)
        for row in again[(np.abs(values[again + 1] - values[again]) > 0).any(axis=1)]:
            remarks.add(
                "rows share their time with another",
                f"{remarks.path}: two rows of {from_ms(time_ms[row]):%Y-%m-%d %H:%M:%S} UTC "
                "differ, and only the first counts. If a spreadsheet dropped the seconds, save "
                "the file with them.",
            )
        loads, strain_ue = np.ascontiguousarray(values[:, :4]), np.ascontiguousarray(values[:, 4:])
        return Readings(time_ms, loads, strain_ue, tuple(self._wanted.gauges))

    def mapping(self, block: Block) -> Mapping:
        if self._mapped is None or self._mapped[0] != block.header:
            heard = self._learnt.mapped_line == block.header.line
            mapping = map_columns(
                block.unheard() if heard else block,
                self._wanted.settings,
                self._wanted.gauges,
                self._clock.column(block).columns,
            )
            self._mapped, self._learnt.mapped_line = (block.header, mapping), block.header.line
        return self._mapped[1]


def logged_times_ms(
    time_ms: Ints, in_utc: Flags, settings: GateSettings, pace: Pace, remarks: Remarks
) -> Ints:
    utc_ms, skipped = to_utc(time_ms, in_utc, zone(settings.timezone), pace)
    if skipped.any():
        remarks.add(
            "times do not exist",
            f"{remarks.path}: {from_ms(time_ms[skipped][0]):%Y-%m-%d %H:%M} does not exist in "
            f"{settings.timezone}, where clocks skip that hour, and is read as standard time. If "
            'the logger ignores daylight saving, set timezone to its offset, such as "UTC-6".',
        )
    return utc_ms
