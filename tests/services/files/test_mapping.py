import numpy as np
import pytest

from schemas.errors import InputError
from schemas.settings.gate import Column
from tests.services.files.loggers import MOMENTS, NAMES, VALUES, assert_holds, text, toa5

FIELD_NAMES = ["TIMESTAMP", "Chamber", "Tail", "AirT", "WaterT", *(f"Strain({n})" for n in "123")]
FIELD_COLUMNS = {
    "upstream_m": Column(column="Chamber", unit="ft", zero=469.0),
    "downstream_m": Column(column="tail", unit="ft", zero=469.0),
    "air_c": Column(column="AirT", unit="degF"),
    "water_c": Column(column="WaterT", unit="K"),
    **{f"S{n}": f"Strain({n})" for n in "123"},
}
FIELD_VALUES = VALUES * [1 / 0.3048, 1 / 0.3048, 1.8, 1, 1, 1, 1] + [469, 469, 32, 273.15, 0, 0, 0]


def table(values):
    return [[f"{at:%F %T}", *map(str, row)] for at, row in zip(MOMENTS, values, strict=True)]


def scaled(*factors):
    return text(table(VALUES * [*factors, *[1] * (7 - len(factors))]))


def test_names_units_and_the_sill_are_mapped(logger):
    assert_holds(logger.read(text(table(FIELD_VALUES), FIELD_NAMES), columns=FIELD_COLUMNS))
    assert logger.warnings == []


def test_the_files_own_units_count_where_the_settings_give_none(logger):
    values = VALUES * [100, 1000, 1.8, 1, 1e-6, 1e-3, 1] + [0, 0, 32, 0, 0, 0, 0]
    units = ["cm", "mm", "°F", "C", "m/m", "mm/m", "µε"]
    assert_holds(logger.read(toa5(table(values), units=["TS", *units])))
    names = ["time", *(f"{name} [{unit}]" for name, unit in zip(NAMES[1:], units, strict=True))]
    assert_holds(logger.read(text(table(values), names)))


def test_a_stated_unit_overrules_the_files_with_a_warning(logger):
    content = toa5(units=["TS", "m", "m", "Deg F", "C", "", "", ""])
    assert_holds(logger.read(content, columns={"air_c": Column(column="air_c", unit="degC")}))
    assert "is in Deg F by the file, but is read as degC" in logger.warnings[0]


def test_gauges_may_swap_columns(logger):
    readings = logger.read(text(), columns={"S1": "S2", "S2": "S1"})
    assert_holds(readings, values=VALUES[:, [0, 1, 2, 3, 5, 4, 6]])


def test_the_twin_does_without_a_temperature_or_a_gauge_and_says_so(logger):
    content = text([row[:4] + row[5:7] for row in table(VALUES)], NAMES[:4] + NAMES[5:7])
    assert_holds(logger.read(content), values=VALUES * [1, 1, 1, np.nan, 1, 1, np.nan])
    assert "no column water_c, S3" in logger.warnings[0]
    logger.read(content, columns={"water_c": "", "S3": ""})
    assert logger.warnings == []


def renamed(old, new):
    return text(names=[new if name == old else name for name in NAMES])


@pytest.mark.parametrize(
    ("content", "columns", "cause"),
    [
        (
            renamed("upstream_m", "upstrem_m"),
            {},
            'no column "upstream_m". Did you mean "upstrem_m"',
        ),
        (renamed("upstream_m", "Pool"), {}, 'no column "upstream_m". Unused are Pool'),
        (renamed("air_c", "AirT"), {}, 'Did you mean "AirT"'),
        (renamed("S3", "S03"), {}, 'Did you mean "S03"'),
        (renamed("S3", "S2"), {}, 'columns 7 and 8 are both named "S2"'),
        (renamed("air_c", "AirT"), {"air_c": "ArT"}, '"ArT" for air_c. Did you mean "AirT"'),
        (text(), {"upstream": "upstream_m"}, 'Did you mean "upstream_m"'),
        (text(names=[*NAMES[:5], "a", "b", "c"]), {}, "no column holds a gauge"),
        (toa5(units=["TS", "m", "m", "C", "C", "mV/V", "", ""]), {}, '"S1" is in mV/V'),
        (toa5(units=["TS", "psi", "m", "C", "C", "", "", ""]), {}, "is in psi"),
        (scaled(1 / 0.3048, 1 / 0.3048), {}, "column upstream_m.*Is the column in ft"),
        (scaled(1, 100), {}, "column downstream_m.*Is the column in cm"),
        (text(table(np.add(VALUES, [143, 143, 0, 0, 0, 0, 0]))), {}, "what it reads at the sill"),
        (text(), {"upstream_m": Column(column="upstream_m", zero=469)}, "zero = 469"),
        (text(), {n: Column(column=n, unit="ft") for n in NAMES[1:3]}, "if they are metres"),
        (scaled(1, 1, 1, 8), {}, "column water_c.*Is the column in degF"),
        (scaled(1, 1, 1, 1, 1e-6, 1e-6, 1e-6), {}, "State each gauge's `unit`"),
    ],
    ids=range(17),
)
def test_a_wrong_column_or_unit_is_refused(logger, content, columns, cause):
    with pytest.raises(InputError, match=cause):
        logger.read(content, columns=columns)


@pytest.mark.parametrize(
    ("rows", "column", "value"),
    [(slice(5, 6), 0, 900.0), (slice(None), 0, 17.5), (slice(None), 1, 0.0), (slice(9), 0, -143.0)],
    ids=["spike", "flood", "dewatered", "failed sensor"],
)
def test_odd_water_is_no_reason_to_refuse_a_file(logger, rows, column, value):
    values = VALUES.copy()
    values[rows, column] = value
    assert_holds(logger.read(text(table(values))), values=values)
