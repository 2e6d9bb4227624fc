"""Refuses columns that are plainly in another unit than they were taken for.

A failed sensor, a flood or a dewatered chamber is no reason to refuse a file: the twin deals with
those. So the checks ask for many rows, or for another unit that explains them.
"""

import numpy as np

from schemas.errors import InputError
from services.files.block import Block
from services.files.mapping import Mapping, Source
from services.files.units import unit_named, units_of
from twin.arrays import Floats

# For want of a surrogate: from the sill to the highest lock there is.
_ANY_LOADS = np.array([[0.0, 45.0], [0.0, 45.0], [-40.0, 50.0], [0.0, 35.0]])
_TIMES_TOO_HIGH = 1.6
_FEWEST_ROWS = 3
_PLAUSIBLE_C = {"air_c": (-60.0, 60.0), "water_c": (-10.0, 42.0)}
_LEAST_UE, _MOST_UE = 0.02, 2e5


def check_units(block: Block, mapping: Mapping, values: Floats, ranges: Floats | None) -> bool:
    """Whether the rows show the gate under load, which confirms the levels' unit."""
    ranges = _ANY_LOADS if ranges is None else ranges
    for source in mapping.sources:
        column = values[:, mapping.quantities.index(source.quantity)]
        if source.unit.kind == "level":
            _check_level(block, source, column, ranges)
        elif source.unit.kind == "temperature":
            _check_temperature(block, source, column)
    _check_strain(block, mapping, values[:, 4:])
    _check_shrunken(block, mapping, values[:, :2], ranges)
    head_m = values[:, 0] - values[:, 1]
    return bool(np.count_nonzero(head_m > _half_head_m(ranges)) >= _FEWEST_ROWS)


def _half_head_m(ranges: Floats) -> float:
    return float(ranges[0, 1] - ranges[1].mean()) / 2


def _raw(source: Source, values: Floats) -> Floats:
    return values / source.unit.scale + source.unit.origin + source.zero


def _refusal(block: Block, source: Source, row: int, value: float, remedy: str) -> InputError:
    own = units_of(source.unit.kind)[0] + " above the sill" * (source.unit.kind == "level")
    raw = float(_raw(source, np.array(value)))
    return InputError(
        f"{block.place(row)}, column {source.name}: {raw:.6g}, read as {source.unit.name}"
        + f" with zero = {source.zero:g}" * (source.zero != 0)
        + f", makes {source.quantity} {value:.4g} {own}{remedy}"
    )


def _check_level(block: Block, source: Source, level_m: Floats, ranges: Floats) -> None:
    top_m, known = ranges[:2, 1].max(), np.count_nonzero(np.isfinite(level_m))
    high, low = level_m > _TIMES_TOO_HIGH * top_m, level_m < -0.3 * top_m
    # A sensor that has failed reads one value.
    too_high = high.sum() >= max(_FEWEST_ROWS, 0.05 * known) and np.ptp(level_m[high]) > 0
    too_low = low.sum() > 0.9 * known and np.ptp(level_m[low]) > 0
    if not (too_high or too_low or 0 < known == high.sum()):
        return
    row = int(np.argmax(low if too_low else high))
    above = (_raw(source, level_m) - source.zero)[np.isfinite(level_m)]
    fits = [
        name
        for name in ("m", "ft", "cm", "mm")
        if (unit := unit_named(name))
        and 0.2 * top_m < np.percentile(unit.convert(above), 98) < top_m * 1.1
    ]
    raise _refusal(
        block,
        source,
        row,
        level_m[row],
        f", where the surrogate's water is at most {top_m:.1f} m deep. "
        + (f"Is the column in {fits[0]}? " if fits else "")
        + f"Under the gate's columns, write {source.quantity} = "
        + f'{{ column = "{source.name}", unit = "{fits[0] if fits else "..."}", zero = ... }}, '
        + "with its unit and what it reads at the sill.",
    )


def _check_shrunken(block: Block, mapping: Mapping, levels_m: Floats, ranges: Floats) -> None:
    """Metres taken for feet: all too shallow, yet a lockage to the life once stretched."""
    rows = np.flatnonzero(np.isfinite(levels_m).all(axis=1))
    if len(rows) < _FEWEST_ROWS or ranges is _ANY_LOADS:
        return
    top_m = ranges[0, 1]
    source = next(source for source in mapping.sources if source.quantity == "upstream_m")
    stretched_m = levels_m[rows] / source.unit.scale
    loaded = stretched_m[:, 0] - stretched_m[:, 1] > _half_head_m(ranges)
    fits = (stretched_m >= ranges[:2, 0] - 0.1 * top_m) & (stretched_m <= 1.1 * top_m)
    shallow = np.percentile(levels_m[rows, 0], 98) < 0.4 * top_m
    if source.unit.scale < 1 and shallow and fits.mean() > 0.95 and loaded.sum() >= _FEWEST_ROWS:
        row = int(rows[np.argmax(loaded)])
        raise _refusal(
            block,
            source,
            row,
            levels_m[row, 0],
            f" under load, where the surrogate's water is up to {top_m:.1f} m deep. The levels fit "
            'if they are metres: write unit = "m" for them under the gate\'s columns.',
        )


def _check_temperature(block: Block, source: Source, values_c: Floats) -> None:
    def share_plausible(temperatures_c: Floats) -> float:
        low_c, high_c = _PLAUSIBLE_C[source.quantity]
        return float(np.mean((temperatures_c > low_c) & (temperatures_c < high_c)))

    rows = np.flatnonzero(np.isfinite(values_c))
    if len(rows) < _FEWEST_ROWS or share_plausible(values_c[rows]) > 0.75:
        return
    for name in units_of("temperature"):
        unit = unit_named(name)
        if unit and share_plausible(unit.convert(_raw(source, values_c[rows]))) > 0.98:
            row = int(rows[np.argmax(np.abs(values_c[rows] - 15))])
            raise _refusal(
                block,
                source,
                row,
                values_c[row],
                f". Is the column in {name}? Then write {source.quantity} = "
                f'{{ column = "{source.name}", unit = "{name}" }} under the gate\'s columns. If '
                f'the thermometer has failed, write {source.quantity} = "".',
            )


def _check_strain(block: Block, mapping: Mapping, strain_ue: Floats) -> None:
    sizes_ue = np.abs(strain_ue[np.isfinite(strain_ue) & (strain_ue != 0)])
    if len(sizes_ue) < 10 * _FEWEST_ROWS:
        return
    if sizes_ue.max() < _LEAST_UE or np.median(sizes_ue) > _MOST_UE:
        row, gauge = np.unravel_index(np.nanargmax(np.abs(strain_ue)), strain_ue.shape)
        source = next(s for s in mapping.sources if s.quantity == mapping.quantities[4 + gauge])
        raise _refusal(
            block,
            source,
            int(row),
            strain_ue[row, gauge],
            ", and the other gauges are as far off. State each gauge's `unit` under the gate's "
            f"columns: {', '.join(units_of('strain'))}.",
        )
