import json

import pytest

from services.files.description import describe_files
from tests.services.files.loggers import NAMES, VALUES, Logger, rows, text, toa5


def test_overlapping_downloads_are_described_as_one_record(gatetwin, tmp_path):
    table = [[*row, '"ok"'] for row in rows()]
    table[15][5], table[16][5], table[17][5] = "NAN", "-7999", "0"
    names, units = [*NAMES, "State"], ["TS", "m", "m", "C", "C", "µε", "µε", "µε", ""]
    paths = Logger(tmp_path).write(toa5(table[10:], names, units), toa5(table[:20], names, units))
    found = json.loads(gatetwin("describe", *paths, "--json", "--timezone", "UTC+1").stdout)
    assert (found["rows"], found["repeated_rows"], found["interval_s"]) == (40, 10, 30)
    assert (found["start"], found["end"]) == ("2024-01-31T22:50:00Z", "2024-01-31T23:09:30Z")
    columns = {column["name"]: column for column in found["columns"]}
    assert [column["kind"] for column in columns.values()] == ["time", *["number"] * 7, "text"]
    assert [columns["S1"][key] for key in ("unit", "missing", "zeros")] == ["µε", 2, 1]
    assert columns["S2"]["maximum"] == VALUES[:, 5].max()
    assert columns["upstream_m"]["median"] == pytest.approx(9.25)


def test_with_settings_it_shows_what_each_column_is_used_as(gatetwin, tmp_path):
    paths = Logger(tmp_path).write(
        text(names=[*NAMES[:5], "quoin_thrust_bay1", "quoin_thrust_bay2", "V(3)"])
    )
    (tmp_path / "c.toml").write_text('[gates.g.columns]\nquoin_thrust_bay4 = "V(3)"\n')
    done = gatetwin("describe", *paths, "-c", tmp_path / "c.toml", "-g", "g")
    assert ["V(3)", "number", "quoin_thrust_bay4"] in [
        line.split()[:3] for line in done.stdout.splitlines()
    ]
    assert "no column quoin_thrust_bay3" in done.stderr


@pytest.mark.parametrize(
    ("pattern", "distinct", "missing"),
    [
        ("beast_cr1000_arrays_nan.dat", 114, 1_254),
        ("beast_cr6_vw_freeze_*.dat", 460, None),
        ("carey_cr3000_inf_nan_crlf.dat", 1_676, 15),
        ("compass_cr6_out_of_order.dat", 5, None),
        ("usbr_toaci1_canal_gate.dat", 94, 0),
    ],
)
def test_real_campbell_files(shared_data, pattern, distinct, missing):
    found = describe_files(sorted((shared_data / "loggers").glob(pattern)), warn=pytest.fail)
    assert found.rows == distinct
    assert missing in (None, sum(column.missing for column in found.columns))
