import re
from pathlib import Path

import pytest

from schemas.errors import InputError
from services.settings import load_settings
from twin.ratings import scale_of

ROWS = [[0.9 * (i == j) + 0.1 * (i + 1 == j) for j in range(6)] for i in range(5)] + [[0] * 5 + [1]]
COSTS = "[gates.g.costs]\nrepair = 2e6\ndaily_loss = 5e5\nunplanned_closure_days = 40\n"


@pytest.fixture
def load(tmp_path):
    def load(text):
        (tmp_path / "c.toml").write_text(f"[gates.g]\n{text}\n")
        return load_settings(tmp_path / "c.toml").gates["g"]

    return load


def matrix(row, numbers, name="transition"):
    return f"[gates.g.ratings]\n{name} = {[*ROWS[:row], numbers, *ROWS[row + 1 :]]}"


def test_costs_give_the_ratio(load):
    assert load(COSTS + "planned_closure_days = 4").cost_ratio == 22 / 4


def test_a_gates_own_scale(load):
    scale = scale_of(load("failure_gap_cm = 300\n" + matrix(0, ROWS[0])))
    assert scale.limits_cm == (60, 120, 180, 240, 300)
    assert scale.one_year(0.2).tolist() == ROWS
    counted = scale_of(load(matrix(1, [0, 900, 20, 0, 0, 0], "counts")))
    assert counted.one_year(0.2)[1, 2] == pytest.approx(0.1)


def test_the_documented_gamma_table_loads(load):
    page = (Path(__file__).parents[3] / "docs" / "settings.md").read_text()
    table = re.search(r"\[gates.lower-left.gamma\](.*?)```", page, re.DOTALL)[1]
    assert load("[gates.g.gamma]" + table).gamma.evidence["much_debris"]["robust"] == 0.1


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (matrix(2, [0, 0, 0.8, 0.1, 0, 0]), r"row 3 \(C\) of `transition` sums to 0.9"),
        (matrix(2, [0.1, 0, 0.8, 0.1, 0, 0]), r"row 3 \(C\).*better rating"),
        (matrix(3, [0, 0, 0, 1, 0, 0]), r"row 4 \(D\).*no transitions"),
        (matrix(1, [0, 1]), r"row 2 \(B\).*2 numbers"),
        ("[gates.g.ratings]\nlimits_cm = [1, 2, 4, 3, 5]", "must rise"),
        ("failure_gap_cm = 300\n[gates.g.ratings]\nlimits_cm = [1, 2, 3, 4, 5]", "two agree"),
        ("[gates.g.growth]\nrates_cm_per_year = [1, 2]\nexponents = 0\nroughness = 0", "1 stages"),
        ("[gates.g.gamma]\nlifetimes_years = { slow = [10, 30] }", "class slow"),
        ("cost_ratio = 7\n" + COSTS, "Keep one"),
        (COSTS + "planned_closure_days = 50", "must cost more"),
        ('prognosis = "ensamble"', "Did you mean ensemble"),
    ],
)
def test_a_bad_table_names_its_fault(load, text, cause):
    with pytest.raises(InputError, match=cause):
        load(text)
