import gzip
import tracemalloc

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from schemas.errors import InputError
from schemas.settings import GateSettings
from services.files.readings import read_readings
from tests.services.files.loggers import (
    GAUGES,
    MOMENTS,
    NAMES,
    VALUES,
    assert_holds,
    rows,
    text,
    toa5,
)


def respelt(spell):
    return [[row[0], *map(spell, row[1:])] for row in rows()]


def parquet(**options):
    sink = pa.BufferOutputStream()
    columns = [pa.array(MOMENTS, pa.timestamp("ns", "America/Chicago")), *VALUES.T]
    pq.write_table(pa.table(columns, names=NAMES), sink, **options)
    return sink.getvalue().to_pybytes()


SAME = {
    "TOA5": toa5(),
    "TOA5 with remarks": toa5().replace("\r\n", "\r\n# Lower gate\r\nRewired,,,\r\n", 1),
    "TOACI1": '"TOACI1","Site","Gate"\n' + text(names=["TMSTAMP", *NAMES[1:]]),
    "tabs": text(separator="\t"),
    "bars": text(separator="|"),
    "blanks": text(separator="   "),
    "padded": text(separator=" , "),
    "decimal comma": text(respelt(lambda cell: cell.replace(".", ",")), separator=";"),
    "quoted decimal comma": text(respelt(lambda cell: '"' + cell.replace(".", ",") + '"')),
    "thousands": text(respelt(lambda cell: f'"{float(cell):,.2f}"')),
    "typographic minus": text(respelt(lambda cell: cell.replace("-", "−"))),
    "exponents": text(respelt(lambda cell: f"{float(cell):.6E}")),
    "byte-order mark": text().encode("utf-8-sig"),
    "UTF-16": toa5().encode("utf-16"),
    "UTF-16 without a mark": text().encode("utf-16-be"),
    "Windows-1252": toa5().encode("cp1252"),
    "old Mac line ends": text().replace("\n", "\r"),
    "capitals": text(names=[name.upper() for name in NAMES]),
    "title": "Lower gate, left leaf\nExported 2024-02-02\n\n" + text(),
    "separator hint": "sep=;\n" + text(separator=";"),
    "empty rows": text([part for row in rows() for part in (row, [""] * 8, [])]),
    "quoted empty rows": text([part for row in rows() for part in (row, ['""'] * 8)]),
    "separator at the end": text().replace("\n", ",\n"),
    "repeated header": text(rows()[:9]) + text(rows()[9:]),
    "repeated TOA5 header": toa5(rows()[:9]) + toa5(rows()[9:]),
    "other order under a later header": text(rows()[:9])
    + text([row[::-1] for row in rows()[9:]], NAMES[::-1]),
    "text column": text([[*row, '"ok, 1"'] for row in rows()], [*NAMES, "Remark"]),
    "no last line end": text()[:-1],
    "gzip": gzip.compress(toa5().encode()),
    "Parquet": parquet(row_group_size=7),
    "newest first": text(rows()[::-1]),
    "shuffled": text([rows()[row] for row in np.random.default_rng(0).permutation(40)]),
}


@pytest.mark.parametrize("form", SAME)
def test_each_form_gives_the_clean_files_readings(logger, form):
    assert_holds(logger.read(SAME[form]))
    assert logger.warnings == []


@pytest.mark.parametrize("code", ['"NAN"', "INF", "-INF", "-7999", "-6999", "-9999.0", "", "#N/A"])
def test_a_fault_code_is_a_missing_value(logger, code):
    table, expected = rows(), VALUES.copy()
    table[3][6] = table[5][1] = code
    expected[3, 5] = expected[5, 0] = np.nan
    assert_holds(logger.read(toa5(table)), values=expected)


def test_a_loggers_own_code_is_missing_once_it_is_listed(logger):
    table = rows()
    table[3][5], table[4][5] = "-888.8", "OPEN"
    assert logger.read(text(table)).strain_ue[3, 0] == -888.8
    assert 'line 6, column S1: "OPEN" is not a number' in logger.warnings[0]
    assert np.isnan(logger.read(text(table), missing=[-888.8, "OPEN"]).strain_ue[3:5, 0]).all()
    assert logger.warnings == []


@pytest.mark.parametrize("form", [text, toa5])
def test_a_file_cut_anywhere_in_its_last_line_gives_no_wrong_value(logger, form):
    whole = form()
    for cut in range(1, len(whole.splitlines(keepends=True)[-1])):
        readings = logger.read(whole[:-cut])
        assert_holds(readings[:39], MOMENTS[:39], VALUES[:39])
        if len(readings) == 40 and np.isfinite(readings.strain_ue[-1]).all():
            assert_holds(readings)
        elif len(readings) == 40:
            assert_holds(readings[39:], MOMENTS[39:], [[*VALUES[39, :-1], np.nan]])


def test_a_comma_that_may_be_either_asks_for_the_setting(logger):
    table = [[row[0], "14", "4", "11", "7", "1,234", "2", "3"] for row in rows()]
    with pytest.raises(InputError, match=r'line 2, column S1.*decimal = ","'):
        logger.read(text(table, separator=";"))
    assert logger.read(text(table, separator=";"), decimal=",").strain_ue[0, 0] == 1.234
    assert logger.read(text(table, separator=";"), decimal=".").strain_ue[0, 0] == 1234


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b'"TOB1","1","CR6"\r\n\x00\x01', "TOB1.*CardConvert"),
        (b'"TOB3","1","CR6"\r\n\x00\x01', "TOB3.*CardConvert"),
        (b"PK\x03\x04....", "workbook"),
        (b"", "is empty"),
        (",".join(NAMES) + "\n", "header but no reading"),
        (text().partition("\n")[2], "no row of column names"),
        (parquet()[:-20], "damaged or unfinished Parquet"),
        (bytes(range(256)) * 9, "no row of column names"),
    ],
    ids=range(8),
)
def test_what_cannot_be_read_says_why(logger, content, cause):
    with pytest.raises(InputError, match=cause):
        logger.read(content)


def test_a_longer_file_needs_no_more_memory(logger):
    def peak_bytes(count):
        stamps = np.datetime_as_string(np.datetime64("2024-01-01T00:00:00") + np.arange(count))
        paths = logger.write(
            text([[stamp, "14.02,4.27,11.5,7.9,-212.4,88.1,5"] for stamp in stamps])
        )
        tracemalloc.start()
        arrow_bytes = read = 0
        for batch in read_readings(paths, GateSettings(), GAUGES, warn=pytest.fail):
            read, arrow_bytes = read + len(batch), max(arrow_bytes, pa.total_allocated_bytes())
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert read == count
        return peak + arrow_bytes

    assert peak_bytes(450_000) < 1.2 * peak_bytes(160_000)
