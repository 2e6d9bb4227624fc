"""A vibration record: which columns of a file are channels, and at what rate."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from schemas.errors import InputError
from schemas.limits import MAX_GAUGES
from services.files.block import Header, Warn
from services.files.bounds import check_count
from services.files.cells import MISSING_CODES
from services.files.names import find_columns, nearest
from services.studies.modes.columns import Columns, read_columns
from services.studies.modes.timing import Timing, is_counter_name, runs_one_way, unit_s
from twin.arrays import Flags, Floats
from twin.studies.modes.bands import FEWEST_SAMPLES
from twin.studies.modes.identification import usable_channels

# Times the range of all other samples.
_FAR_OUT = 3
_MOST_CLIPPED, _MOST_MISSING, _MOST_HELD = 0.002, 0.1, 0.25
# A clock that stands still in a larger share of rows is too coarse to show a lost one.
_MOST_TIED = 0.05
_COUNTS, _EMPTY = "it holds times or row numbers", "it is empty"


@dataclass(frozen=True)
class Record:
    channels: list[str]
    # (time, channels), evenly spaced, with NaN for gaps.
    samples: Floats
    rate_hz: float


def read_record(path: Path, rate_hz: float | None, wanted: Sequence[str], warn: Warn) -> Record:
    """`wanted` holds names, or numbers from 1. Without any, all channels are read."""
    columns = read_columns(path, warn)
    if len(columns.values) < FEWEST_SAMPLES:
        raise InputError(
            f"{path} has {len(columns.values)} rows of samples, and identification needs "
            f"{FEWEST_SAMPLES} or more. Record for longer."
        )
    check_count(path, len(columns.names), MAX_GAUGES, "columns", "Keep those that are needed.")
    values = columns.values
    values[~np.isfinite(values)] = np.nan
    labels = [name or f"column {at + 1}" for at, name in enumerate(columns.names)]
    counters = [at for at in range(len(labels)) if runs_one_way(values[:, at])]

    causes = [_why_no_channel(columns, at, at in counters) for at in range(len(labels))]
    if wanted:
        chosen = list(dict.fromkeys(_find(path, columns, name) for name in wanted))
        for at in chosen:
            if causes[at]:
                warn(f"{path}: {labels[at]} is a channel by --channel, although {causes[at]}.")
    else:
        chosen = [at for at, cause in enumerate(causes) if not cause]
        for at, cause in enumerate(causes):
            expected = cause == _EMPTY or (cause == _COUNTS and at in counters)
            if cause and not expected:
                warn(f"{path}: {labels[at]} is not taken as a channel, since {cause}.")
    channels, samples = [labels[at] for at in chosen], values[:, chosen]
    for name, channel in zip(channels, samples.T, strict=True):
        _blank_faults(channel, f"{path}, {name}", warn)

    def unit_of(at: int) -> float | None:
        return 1.0 if at in columns.clocks else unit_s(columns.names[at])

    timings = {
        at: Timing.of(values[:, at], rate_hz, unit_of(at)) for at in counters if at not in chosen
    }
    # A falling column, or one among the channels, may as well be a temperature.
    clocks = [
        at
        for at in timings
        if at < min(chosen, default=0) or at in columns.clocks or is_counter_name(labels[at])
    ]
    if clocks:
        at = min(clocks, key=lambda at: (unit_of(at) is None, timings[at].step == 1))
        place = f"{path}, {labels[at]}"
        kept = ~_written_twice(place, values[:, at], samples, warn)
        kept &= ~_spacers(values[:, at], samples)
        timing = Timing.of(values[kept, at], rate_hz, unit_of(at))
        rate_hz = _rate_hz(place, timing, unit_of(at), rate_hz, warn)
        samples = _evenly_spaced(place, samples[kept], timing, warn)
    elif rate_hz is None:
        raise InputError(f"{path} has no column of times. Give the samples a second as --rate.")
    _check_channels(path, channels, samples, warn)
    return Record(channels, samples, rate_hz)


def _why_no_channel(columns: Columns, at: int, counts: bool) -> str:
    if at in columns.clocks or is_counter_name(columns.names[at]):
        return _COUNTS
    if at in columns.words:
        return "it holds no plain numbers"
    if counts:
        return "it runs one way, as times and row numbers do"
    # A dead channel keeps its place in the shapes. A margin around the table is none.
    sides = () if columns.names[at] else (columns.values[:, : at + 1], columns.values[:, at:])
    blank = np.isnan(columns.values[:, at]).all()
    return _EMPTY if blank and any(np.isnan(side).all() for side in sides) else ""


def _find(path: Path, columns: Columns, name: str) -> int:
    found = find_columns(Header(tuple(columns.names), ()), name) if name.strip() else []
    if len(found) > 1:
        raise InputError(f"{path}: {len(found)} columns are named {name}. Give its number, from 1.")
    if found:
        return found[0]
    if name.isdecimal() and len(name) < 9 and 1 <= int(name) <= len(columns.names):
        return int(name) - 1
    near = nearest(name, columns.names)
    raise InputError(
        f'{path} has no column "{name}". '
        + (f'Is "{near}" meant? ' if near else "")
        + f"Give --channel a name from the header, or a number from 1 to {len(columns.names)}."
    )


def _blank_faults(channel: Floats, place: str, warn: Warn) -> None:
    """Fault codes, known or not, and a header of numbers or a total at either end, if far out."""
    suspect = np.isin(channel, MISSING_CODES) | (np.abs(channel) > 1e30)
    known = np.flatnonzero(np.isfinite(channel))
    suspect[known[:1]] = suspect[known[-1:]] = True
    if len(known):
        suspect |= np.isin(channel, (channel[known].min(), channel[known].max()))
    rest = channel[np.isfinite(channel) & ~suspect]
    if not len(rest) or not (reach := _FAR_OUT * np.ptp(rest)):
        return
    far = np.flatnonzero(
        suspect & ((channel < rest.min() - reach) | (channel > rest.max() + reach))
    )
    if len(far):
        more = f" So do {len(far) - 1:,} more." * (len(far) > 1)
        warn(
            f"{place}: sample {far[0] + 1:,} is {channel[far[0]]:g}, far from all others, and "
            f"counts as missing.{more}"
        )
        channel[far] = np.nan


def _written_twice(place: str, times: Floats, samples: Floats, warn: Warn) -> Flags:
    """Rows that copy the one above. Under a coarse clock, rows of one time mostly differ."""
    tied = np.flatnonzero(np.diff(times) == 0) + 1
    above, below = samples[tied - 1], samples[tied]
    copies = tied[((above == below) | (np.isnan(above) & np.isnan(below))).all(axis=1)]
    twice = np.zeros(len(times), dtype=bool)
    if len(copies) and len(copies) == len(tied):
        twice[copies] = True
        warn(f"{place}: {len(copies):,} row(s) repeat the row above, time and all: left out.")
    return twice


def _spacers(times: Floats, samples: Floats) -> Flags:
    """Rows without values, between two rows that the clock shows to be neighbours."""
    known = np.flatnonzero(np.isfinite(times))
    steps = np.abs(np.diff(times[known]))
    adjacent = np.zeros(len(times), dtype=bool)
    if np.mean(steps == 0) < _MOST_TIED:
        adjacent[known[0] : known[-1]] = np.repeat(steps < 1.25 * np.median(steps), np.diff(known))
    return np.asarray(adjacent & np.isnan(times) & np.isnan(samples).all(axis=1))


def _rate_hz(
    place: str, timing: Timing, unit: float | None, given_hz: float | None, warn: Warn
) -> float:
    shown_hz = 1 / (timing.step * (unit or 1))
    says = f"steps by {timing.step:.6g}, which {'is' if unit else 'in seconds would be'}"
    says += f" {shown_hz:.6g} Hz"
    if given_hz is None:
        if unit is None or timing.uneven or timing.doubt > 1e-3:
            cause = "names no unit" if unit is None else "is too coarse or uneven to be sure"
            raise InputError(f"{place} {says}, but it {cause}. Give the rate as --rate.")
        return float(f"{shown_hz:.7g}")
    if not timing.fits(given_hz, unit):
        warn(f"{place} {says}. --rate {given_hz:g} is used: if it is wrong, so is every frequency.")
    return given_hz


def _evenly_spaced(place: str, samples: Floats, timing: Timing, warn: Warn) -> Floats:
    if timing.newest_first:
        warn(f"{place} runs backwards, so the rows are read from the last to the first.")
        samples = samples[::-1]
    if timing.uneven:
        warn(f"{place} steps unevenly. The rows are taken as evenly spaced: resample them if not.")
    if timing.restarts:
        warn(f"{place} goes back {timing.restarts:,} time(s). The parts are taken as one record.")
    if lost := int(timing.lost.sum()) - timing.restarts:
        row = int(np.argmax(timing.lost))
        warn(f"{place} skips {lost:,} samples, most of them after sample {row:,}: kept as gaps.")
    # A pause far longer than the record need not be held at its full length.
    pauses = int(np.count_nonzero(timing.lost))
    gaps = np.minimum(timing.lost, len(samples) // max(pauses, 1))
    spaced = np.full((len(samples) + gaps.sum(), samples.shape[1]), np.nan)
    spaced[np.arange(len(samples)) + np.cumsum(gaps)] = samples
    return spaced


def _check_channels(path: Path, channels: list[str], samples: Floats, warn: Warn) -> None:
    usable = usable_channels(samples) if channels else np.zeros(0, dtype=bool)
    if not usable.any():
        raise InputError(
            f"{path}: no column holds a vibration of {FEWEST_SAMPLES} samples or more. Give each "
            "channel a column of plain numbers that move."
        )
    for name, channel, used in zip(channels, samples.T, usable, strict=True):
        known = channel[np.isfinite(channel)]
        if not used:
            warn(f"{path}, {name} is constant or mostly missing. It is 0 in every shape.")
            continue
        if len(known) < (1 - _MOST_MISSING) * len(channel):
            warn(f"{path}, {name}: {1 - len(known) / len(channel):.0%} of the samples are missing.")
        levels, counts = np.unique(known, return_counts=True)
        steps = np.abs(np.diff(known))
        held = np.mean(steps == 0)
        # A coarse converter repeats values too, but then moves on by a level or two.
        if held > _MOST_HELD and np.median(steps[steps > 0]) > 5 * np.diff(levels).min():
            warn(
                f"{path}, {name} repeats its last value in {held:.0%} of its samples, as if logged "
                "faster than it is measured. That adds false high modes: keep only fresh samples."
            )
        # An end of the range that is far fuller than the level next to it, and is not the rest.
        ends = [counts[end] for end, inner in ((0, 1), (-1, -2)) if counts[end] > 5 * counts[inner]]
        clipped = sum(count for count in ends if count < len(known) / 2) / len(known)
        if len(levels) > 16 and clipped > _MOST_CLIPPED:
            warn(
                f"{path}, {name} is clipped in {clipped:.1%} of its samples, which can add false "
                "modes and bias the damping. Leave it out with --channel, or record it again."
            )
