import csv
import json
import re
import subprocess
import sys

import numpy as np
import pytest

from tests.services.planning.rig import refusal, run, save
from tests.twin.planning.estimates import estimate
from twin.ratings import CORPS

COSTS = "{ repair = 6e5, daily_loss = 1e5, unplanned_closure_days = 44, planned_closure_days = 4 }"
SETTINGS = f"""
[gates.a]
lock = "=Écluse [bold]"
costs = {COSTS}
[gates.b]
lock = "=Écluse [bold]"
costs = {COSTS}
[gates.old]
[gates.dear]
costs = {{ repair = 9e6, daily_loss = 1e6, unplanned_closure_days = 40 }}
[gates.unseen]
ratings.transition = {CORPS.one_year(1.0).tolist()}
"""
FLEET = ["plan", "-c", "c.toml", "--estimates", "e.jsonl", "--date", "2030-01-01"]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "c.toml").write_text(SETTINGS, encoding="utf-8")
    fleet = [estimate("a", 2, 0), estimate("b", 7, 2.5), estimate("dear", 4, 1.1)]
    save(tmp_path / "e.jsonl", [*fleet, estimate("old", 15, 7.5, 2), estimate("other", 9, 4)])
    return tmp_path


def answer(*arguments):
    return json.loads(run(*arguments, "--json").stdout)


def test_the_fixed_interface(gatetwin):
    done = gatetwin("plan", "--b-ratio", 1, "--cost-ratio", 5, "--paper", "--json")
    standing = [1 - np.linalg.matrix_power(CORPS.one_year(1), age)[0, 5] for age in range(49)]
    plan = json.loads(done.stdout)
    assert plan["maintain_in_years"] == 48
    assert plan["cost_per_year"] == pytest.approx((5 - 4 * standing[-1]) / sum(standing))


def test_money_and_a_gates_own_settings_give_what_their_ratios_do():
    ratio = answer("plan", "--b-ratio", 1, "--cost-ratio", 5)
    money = ["--repair-cost", 6e5, "--daily-loss", 1e5, "--closure-days", 44]
    for arguments, unit in (
        ([*money, "--planned-closure-days", 4, "--b-ratio", 1], 1e6),
        (["-c", "c.toml", "-g", "a", "--b-ratio", 1], 1e6),
        (["-c", "c.toml", "-g", "unseen"], 1),
    ):
        plan = answer("plan", *arguments)
        assert plan["maintain_in_years"] == 51
        assert plan["cost_per_year"] == pytest.approx(unit * ratio["cost_per_year"])


def test_the_table_and_the_picture(folder):
    text = run("plan", "--b-ratio", 1, "--paper", "--interval", 20, "--plot", "c.svg").stdout
    for words in ("Repair after 48 years", "or 19.6%", "16 to 48 years"):
        assert words in text
    assert "Best: 48 years" in (folder / "c.svg").read_text()
    assert "cheaper than running to failure" in run("plan", "--cost-ratio", 1.1).stdout


def test_a_fleets_json_and_csv_hold_every_gate(folder):
    done = run(*FLEET, "--budget", 2e6, "--csv", "p.csv", "--json")
    plan = json.loads(done.stdout)
    assert [(one["year"], one["gates"], one["cost"]) for one in plan["closures"]] == [
        (2030, ["a", "b"], 1.6e6),
        (2035, ["old"], 1e6),
    ]
    assert (plan["stale"], [one["gate"] for one in plan["missing"]]) == (["old"], ["unseen"])
    assert "old are priced like the median" in plan["assumptions"][0]
    for words in ("gate old: Its estimate", "gate unseen: No estimate", "no gate other"):
        assert words in done.stderr

    with (folder / "p.csv").open(encoding="utf-8-sig") as file:
        rows = {row["gate"]: row for row in csv.DictReader(file)}
    assert list(rows) == [*(row["gate"] for row in plan["gates"]), "unseen"]
    assert (rows["dear"]["status"], rows["unseen"]["status"]) == ("unfunded", "missing")
    assert (rows["a"]["lock"], rows["a"]["cost"]) == ("'=Écluse [bold]", "800000")
    for row in plan["gates"]:
        assert float(rows[row["gate"]]["cost_of_delay"]) == pytest.approx(row["cost_of_delay"])
    assert run(*FLEET, "--csv", "p.csv").exit_code == 0


def test_a_fleets_tables_say_what_was_moved_and_what_is_in_doubt():
    text = " ".join(run(*FLEET, "--budget", 2e6).stdout.split())
    for words in (
        "from the file e.jsonl",
        "=Écluse [bold]",
        "b is brought forward from 2032, to share a closure",
        "dear is due in 2031 and does not fit the budget",
        "stale: 2.0 years old",
        "unseen: No estimate",
    ):
        assert words in text


def test_a_planned_year_is_shown_with_its_first_and_last_day(folder):
    text = run(*FLEET[:-1], "2030-10-01", "--csv", "p.csv").stdout
    with (folder / "p.csv").open(encoding="utf-8-sig") as file:
        rows = {row["gate"]: row for row in csv.DictReader(file)}
    names = ("due_date", "year", "year_begins", "year_ends", "status")
    expected = ["2031-02-06", "2030", "2030-10-01", "2031-09-30", "on_time"]
    assert [rows["dear"][name] for name in names] == expected
    assert "2030/31 runs from 2030-10-01 to 2031-09-30" in text
    # The cell wraps in a narrow terminal.
    assert re.search(r"dear .* 2031-02 +2030-10-01 to\s+2031-09-30", text)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ([9e5], "This one repair needs 1,000,000, more than a year's budget of 900,000"),
        ([5e5, "--budget-work-only"], "This one repair needs 600,000, more than"),
        ([1.5e6, "--whole-locks"], "Its lock's repair needs 1,600,000, more than"),
    ],
)
def test_a_repair_dearer_than_a_years_budget_is_said_to_be(options, words):
    arguments = [*FLEET, "--budget", *options]
    assert words in " ".join(run(*arguments).stdout.split())
    assert words in {row["gate"]: row for row in answer(*arguments)["gates"]}["a"]["note"]


def test_a_repair_that_is_only_crowded_out_is_not_called_too_dear():
    plan = answer(*FLEET[:-1], "2033-01-01", "--budget", 1e6, "--years", 1)
    (left,) = (row for row in plan["gates"] if row["lock"] and row["status"] == "unfunded")
    assert left["budget_needed"] == 1e6
    assert "budget" not in left["note"]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["plan", "--b-ratio", "nan"], "--b-ratio nan"),
        (["plan", "--b-ratio", 20], "from 0 to 1"),
        (["plan", "--cost-ratio", 1], "above 1"),
        (["plan", "--interval", 0], "--interval 0"),
        (["plan", "--repair-cost", 1, "--daily-loss", 1], "Add --closure-days"),
        (["plan", "--plot", "c.bmp"], ".png"),
        (["plan", "--budget", 1], "Give --config"),
        (["plan", "-g", "a"], "add --config"),
        (["plan", "-c", "c.toml", "-g", "unseen", "--b-ratio", 0], "as it stands"),
        ([*FLEET, "--b-ratio", 0], "Add --gate"),
        ([*FLEET, "--budget", -1], "--budget -1"),
        ([*FLEET, "--years", 0], "--years 0"),
        ([*FLEET, "--date", "1/2/2030"], "as in 2027-10-01"),
        ([*FLEET, "--source", "files"], "Keep one"),
        ([*FLEET, "--closure-share", 0.3], "planned_closure_days"),
        ([*FLEET, "--csv", "e.jsonl"], "no earlier plan"),
        ([*FLEET, "--estimates", "c.toml"], "c.toml, line 2: not an estimate"),
    ],
)
def test_bad_input_names_its_cause(arguments, cause):
    assert cause in refusal(*arguments)


@pytest.mark.skipif(sys.platform == "win32", reason="calls the C library by its Unix name")
def test_what_the_solver_prints_from_c_does_not_reach_the_output(pytestconfig):
    script = (
        "import ctypes; from services.planning.silence import silenced_stdout\n"
        "print('before')\n"
        "with silenced_stdout(): ctypes.CDLL(None).puts(b'stray')\n"
        "print('after')"
    )
    printed = subprocess.check_output([sys.executable, "-c", script], cwd=pytestconfig.rootpath)
    assert printed.split() == [b"before", b"after"]
