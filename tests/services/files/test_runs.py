import gzip

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from schemas.errors import InputError
from services.files.runs import read_runs, read_runs_with_inputs

NAMES = ["gap_cm", "upstream_m", "downstream_m", "air_c", "water_c", "web µ1", "S02"]
VALUES = (np.random.default_rng(0).random((12, 7)) * [400, 18, 5, 30, 20, -900, 900]).round(2)
ROWS = [NAMES, *[[f"{value:g}" for value in row] for row in VALUES]]


def text(rows=ROWS, separator=","):
    return "".join(separator.join(row) + "\n" for row in rows)


def with_column(name, cells, at=0):
    return [
        [*row[:at], str(cell), *row[at:]] for row, cell in zip(ROWS, [name, *cells], strict=True)
    ]


def with_cell(row, column, cell):
    rows = [list(cells) for cells in ROWS]
    rows[row][column] = cell
    return text(rows)


@pytest.fixture
def read(tmp_path):
    def read(content):
        path = tmp_path / "runs.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        warnings = []
        return read_runs(path, warn=warnings.append), warnings

    return read


def assert_clean(runs):
    assert runs.gauges == tuple(NAMES[5:])
    np.testing.assert_allclose(np.column_stack([runs.gap_cm, runs.loads, runs.strain_ue]), VALUES)


def parquet():
    sink = pa.BufferOutputStream()
    pq.write_table(pa.table(list(VALUES.T), names=NAMES), sink)
    return sink.getvalue().to_pybytes()


SAVED = {
    "clean": text(),
    "byte-order mark": text().encode("utf-8-sig"),
    "UTF-16 with tabs": text(separator="\t").encode("utf-16"),
    "European": text(separator=";").replace(".", ",").replace("\n", "\r\n").encode("cp1252"),
    "title and empty rows": "Runs of the lower gate\n\n" + text().replace("\n", "\n\n"),
    "trailing separators": text().replace("\n", ",,\n"),
    "letter case": text().replace("gap_cm", "Gap (cm)").replace("air_c", " AIR_C "),
    "inputs last": text([row[5:] + row[:5] for row in ROWS]),
    "row of units": text([NAMES, ["cm", "m", "m", "°C", "°C", "µε", "µε"], *ROWS[1:]]),
    "unit in the name": text(
        [[*NAMES[:6], "S02 (mm/m)"], *[[*row[:6], f"{row[6]}e-3"] for row in ROWS[1:]]]
    ),
    "joined tables": text(ROWS[:7]) + text([row[::-1] for row in [NAMES, *ROWS[7:]]]),
    "gzip": gzip.compress(text().encode()),
    "Parquet": parquet(),
}


@pytest.mark.parametrize("form", SAVED)
def test_a_table_saved_any_way_gives_the_same_runs(read, form):
    runs, warnings = read(SAVED[form])
    assert_clean(runs)
    assert warnings == []


@pytest.mark.parametrize(
    ("name", "cells", "cause"),
    [
        ("", range(12), "numbers the rows"),
        ("Unnamed: 0", range(5, 41, 3), "numbers the rows"),
        ("Run No.", range(101, 113), "numbers the rows"),
        ("Lauf", range(12, 0, -1), "numbers the rows"),
        ("job", [f"leaf-{n}.inp" for n in range(12)], "no numbers"),
        ("solved", ["2024-05-17"] * 12, "no numbers"),
        ("notes", [""] * 12, "empty"),
    ],
)
@pytest.mark.parametrize("at", [0, 7])
def test_a_column_that_is_no_gauge_is_left_out_and_named(read, name, cells, cause, at):
    runs, (warning,) = read(text(with_column(name, cells, at)))
    assert_clean(runs)
    assert cause in warning


def test_a_gauge_in_whole_microstrain_is_kept(read):
    runs, warnings = read(text(with_column("S03", range(0, 36, 3), 7)))
    assert (runs.gauges[-1], runs.strain_ue[-1, -1], warnings) == ("S03", 33, [])


@pytest.mark.parametrize(
    ("content", "told"),
    [
        (with_cell(0, 1, "upstrem_m"), 'line 1: no column upstream_m. Is "upstrem_m" meant'),
        (with_cell(0, 0, "gap_in"), 'Is "gap_in" meant as gap_cm'),
        (with_cell(0, 5, "S02"), "2 columns are named S02"),
        (with_cell(0, 5, "GAP_CM"), "more than one column is named gap_cm"),
        (with_cell(0, 5, ""), "column 6 has values but no name"),
        (with_cell(3, 6, ""), "line 4, column S02: the cell is empty"),
        (with_cell(3, 6, "#REF!"), 'line 4, column S02: "#REF!"'),
        (with_cell(3, 6, "-9999"), 'line 4, column S02: "-9999"'),
        (with_cell(3, 2, "failed"), 'line 4, column downstream_m: "failed"'),
        (with_cell(3, 1, "482.6"), "line 4, column upstream_m: 482.6 cannot be metres above"),
        (with_cell(3, 3, "288"), "cannot be degrees Celsius"),
        (text(with_column("S03", ["12.5 ue"] * 12, 7)), 'column S03: "12.5 ue"'),
        (text(with_column("run", [*range(11), "Mean"])), 'line 13, column run: "Mean"'),
        (text([NAMES, ["cm", "ft", "m", "C", "C", "ue", "ue"], *ROWS[1:]]), "the unit ft"),
        (text([NAMES, ["cm", "m", "m", "C", "C", "ue", "MPa"], *ROWS[1:]]), '"S02" is in MPa'),
        (text() + text([row[:6] for row in ROWS]), "line 14: this header has other columns"),
        (text([row[:5] for row in ROWS]), "no gauges"),
        (text(ROWS[:1]), "no complete run"),
        ("", "is empty"),
    ],
    ids=lambda value: value[:24],
)
def test_what_is_in_doubt_is_refused_with_its_place(read, content, told):
    with pytest.raises(InputError, match=r"runs\.csv") as error:
        read(content)
    assert told in str(error.value)


def test_the_shared_runs_match_a_plain_reading(shared_data):
    path = shared_data / "gate/runs.csv"
    runs = read_runs(path, warn=pytest.fail)
    table = np.column_stack([runs.gap_cm, runs.loads, runs.strain_ue])
    np.testing.assert_array_equal(table, np.loadtxt(path, delimiter=",", skiprows=1))


def test_further_inputs_are_taken_out_of_the_gauges(tmp_path):
    path = tmp_path / "runs.csv"
    path.write_text(text(with_column("Loss (mm)", np.arange(12) / 4, at=6)))
    runs, inputs = read_runs_with_inputs(path, ["loss"], warn=pytest.fail)
    np.testing.assert_array_equal(inputs, np.arange(12)[:, None] / 4)
    np.testing.assert_array_equal(runs.strain_ue, VALUES[:, 5:])


@pytest.mark.parametrize(
    ("names", "cell", "told"),
    [
        (["los_mm"], 1, 'Is "loss_mm" meant?'),
        (["gap_cm"], 1, "an input already"),
        (["loss_mm", "LOSS_MM"], 1, "an input already"),
        (["loss_mm"], "", "line 13"),
    ],
)
def test_a_further_input_in_doubt_is_refused(tmp_path, names, cell, told):
    path = tmp_path / "runs.csv"
    path.write_text(text(with_column("loss_mm", [*range(11), cell], at=6)))
    with pytest.raises(InputError) as error:
        read_runs_with_inputs(path, names, warn=pytest.fail)
    assert told in str(error.value)


@pytest.mark.parametrize("name", ["loss_mm", "positive_prestress_kn", "Stress ksi"])
def test_a_gauge_named_in_another_unit_is_warned_of(tmp_path, name):
    path, warnings = tmp_path / "runs.csv", []
    path.write_text(text(with_column(name, [1.5 * n for n in range(12)], at=6)))
    read_runs_with_inputs(path, [], warn=warnings.append)
    assert f'"{name}" is taken as a gauge' in " ".join(warnings)
