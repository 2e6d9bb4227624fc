"""Names and comments stay text, wherever they are shown or stored."""

import csv
import json
import time
import uuid
from datetime import UTC, datetime

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from schemas.messages import Event
from schemas.settings.fleet import InfluxSettings
from services.estimates.influx import from_influx
from services.evaluation.truth import read_truth
from services.files.block import ignore
from services.influx import points
from services.influx.database import TOKEN_VARIABLE, Database
from services.influx.names import given_name, joined, parted, stored_name
from services.simulation.tables import TRUTH_HEADER, truth_rows
from services.text import as_cell, from_cell
from tests.limits import samples
from tests.services.fleet.rig import INFLUX, query, require_servers
from tests.services.planning.rig import run
from tests.twin.planning.estimates import estimate
from tests.twin.rig import INSTALLED, START_MS, day
from twin.readings import Readings
from twin.simulation.gate import SimulatedGate
from twin.simulation.growth import ConstantGap

NAMES = (
    *("time", "gate", "_field", "_measurement", "Strain(1,2)", "a b=c", "it's", '"quoted"', '"'),
    *("last\\", "last/", "a\\,b", "a\\\\b", "\\n", "\n", "two\r\nlines x=1 1", "\t", "\0", " a "),
    *("µε 温度 🙂", "\u2028", "5%", "%0A", "%d", "#1", "$tag", "'; DROP DATABASE x; --"),
)
OBEYED = "\x1b[2J[bold]x[/]\x9b\u202e"
SHOWN = r"\x1b[2J[bold]x[/]\x9b\u202e"
WORDS = st.text("=+-@' \t\r\n1.e%0A\\,\"a", min_size=1, max_size=6)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.mark.stack
def test_names_and_notes_come_back_from_influxdb(monkeypatch):
    require_servers()
    monkeypatch.delenv(TOKEN_VARIABLE, raising=False)
    settings = InfluxSettings(url=INFLUX, bucket=f"test-{uuid.uuid4().hex[:12]}", api="v1")
    values = {name: float(number) for number, name in enumerate(NAMES)}
    sent = estimate("g", 9, 4, excluded_gauges=list(NAMES), residuals_ue=values, strains_ue=values)
    now = datetime.now(UTC)
    notes = [*NAMES, "\0" * 10_000, '"' * 10_000]
    events = [Event(gate="g", time=now, event="repair", note=note) for note in notes]
    times_ms = (int(time.time()) - 3_600) * 1_000 + 60_000 * np.arange(3)
    raw = Readings(times_ms, np.ones((3, 4)), np.tile(list(values.values()), (3, 1)), NAMES)
    database = Database(settings)
    try:
        lines = points.estimate_lines([sent]) + points.event_lines(events)
        for part in (raw[:1], raw[1:]):
            lines += points.reading_lines("g", part, None, int(times_ms[-1]), 0)
        assert database.write(lines) == []
        found = from_influx(settings, ["g"], detailed=False)["g"].estimate
        strains = query(settings.bucket, "SELECT * FROM strain WHERE gate = 'g'")
        stored = query(settings.bucket, "SELECT json FROM event")
    finally:
        database.close()
        query("", f'DROP DATABASE "{settings.bucket}"')
    assert (found.excluded_gauges, found.residuals_ue) == (list(NAMES), values)
    assert sorted(json.loads(row["json"])["note"] for row in stored) == sorted(notes)
    for row in strains:
        del row["time"], row["gate"]
    assert [{given_name(name): row[name] for name in row} for row in strains] == [values] * 3


@given(st.lists(WORDS, max_size=20))
def test_every_form_of_a_name_can_be_undone(names):
    assert [given_name(stored_name(name)) for name in names] == names
    assert [from_cell(as_cell(name)) for name in names] == names
    assert parted(joined(names)) == names


@pytest.mark.parametrize("lock", ["=1+1", "+A1", "-2+3", "@SUM(A1)", "\u3000=1", "＝1"])
def test_a_plan_holds_no_formula_and_its_numbers_stay_numbers(folder, lock):
    (folder / "c.toml").write_text(f"[gates.-g]\nlock = '{lock}'\n", encoding="utf-8")
    (folder / "e.jsonl").write_bytes(samples.estimates_text("-g"))
    run("plan", "-c", "c.toml", "--estimates", "e.jsonl", "--date", "2030-01-01", "--csv", "p.csv")
    (row,) = csv.DictReader((folder / "p.csv").read_text(encoding="utf-8-sig").splitlines())
    assert (row.pop("gate"), row.pop("lock")) == ("'-g", f"'{lock.strip()}")
    signed = [cell for cell in row.values() if cell.startswith(tuple("'=+-@"))]
    assert signed and all(float(cell) < 0 for cell in signed)


def test_simulated_truth_holds_no_formula_and_is_read_back(folder):
    gate = SimulatedGate("-A1", INSTALLED, 0, ConstantGap(100))
    (path := folder / "truth.csv").write_bytes(TRUTH_HEADER + truth_rows(gate, START_MS, day(1)))
    assert path.read_text().splitlines()[1].startswith("'-A1,")
    assert list(read_truth(path, {}, None, warn=ignore)) == ["-A1"]


def test_a_dollar_sign_in_a_plot_starts_no_formula(folder):
    (folder / "truth.csv").write_bytes(samples.TRUTH)
    (folder / "$^_$.jsonl").write_bytes(samples.estimates_text())
    run("evaluate", "--truth", "truth.csv", "--estimates", "$^_$.jsonl", "--plot", "p.svg")
    assert "$^_$" in (folder / "p.svg").read_text(encoding="utf-8")


def test_a_terminal_is_shown_codes_and_markup_as_text(folder):
    log = samples.logger_texts()[0].replace(b"S1", OBEYED.encode())
    (folder / f"{OBEYED}.csv".replace("/", "")).write_bytes(log)
    name = f"{OBEYED}.csv".replace("/", "")
    (folder / "i.csv").write_bytes(samples.inspections_text().replace(b"a1", OBEYED.encode()))
    (folder / "c.toml").write_text(f"[gates.g]\nlock = {json.dumps(OBEYED)}\n")
    (folder / "e.jsonl").write_bytes(samples.estimates_text(caveats=[OBEYED]))
    gamma = "--asset", "asset", "--time", "time", "--measurement", "depth", "--threshold", 20
    for arguments in (
        ("describe", name),
        ("init", name, "-g", "g"),
        ("ratings", "gamma", "i.csv", *gamma),
        ("plan", "-c", "c.toml", "--estimates", "e.jsonl", "--date", "2030-01-01"),
    ):
        shown = run(*arguments).output
        assert not {"\x1b", "\x9b", "\u202e"} & set(shown), arguments
        assert r"\x1b[2J" in shown, arguments
    assert SHOWN in run("describe", name).output
