import numpy as np
import pytest

from schemas.errors import InputError

COLUMNS = ("--asset", "lock", "--time", "year", "--measurement", "width", "--threshold", 1)
# Table 4 of Marsili et al.
LOCKS = """lock,built,year,width,concrete
A,1995,2017,0.8,
A,1995,2005,0.5,bad
B,1975,2005,0.5,bad
B,1975,2017,0.7,good
C,1955,2005,0.3,
C,1955,2011,n/a,good
C,1955,2017,0.4,"""
EVIDENCE = "column,value,fragile,normal,robust\nconcrete,bad,.7,.2,.1\nconcrete,good,.3,.8,.9"


def foresee(ratings, content, *options):
    result = ratings("gamma", ratings.write("cracks.csv", content), *COLUMNS, *options)
    return {asset["asset"]: asset for asset in result["assets"]}


def chances(asset):
    return np.array([each["probability"] for each in asset["classes"].values()])


def test_the_papers_case_is_reproduced(ratings):
    assets = foresee(ratings, LOCKS, "--built", "built", "--paper")
    assert [asset["likeliest_class"] for asset in assets.values()] == [
        "fragile",
        "normal",
        "robust",
    ]
    found = [asset["classes"][asset["likeliest_class"]] for asset in assets.values()]
    for name, expected, tolerance in [
        ("probability", [0.89, 0.80, 0.94], 0.005),
        ("shape", [9.67, 8.23, 7.75], 0.005),
        # These were worked out from the printed prior, 7.27 and 1.33, which is rounded.
        ("life_years", [32.16, 73.49, 147.99], 0.05),
        ("remaining_years", [8.4, 26.3, 93.8], 0.05),
    ]:
        assert [one[name] for one in found] == pytest.approx(expected, abs=tolerance)


def test_class_and_remaining_life_agree_with_simulated_cracks_that_match(ratings):
    random, count = np.random.default_rng(0), 1_500_000
    kind = random.integers(3, size=count)
    per_year, scale = np.array([0.2, 0.08, 0.04])[kind], 1.33 / random.gamma(7.272, size=count)
    early, late = random.gamma(30 * per_year, scale), random.gamma(12 * per_year, scale)
    like = (np.abs(early - 0.5) < 0.05) & (np.abs(late - 0.2) < 0.05)
    steps = random.gamma(per_year[like, None] / 2, scale[like, None], (like.sum(), 600))
    lives = ((steps.cumsum(axis=1) < 0.3).sum(axis=1) + 0.5) / 2

    asset = foresee(ratings, LOCKS, "--built", "built", "--error", 0.02)["B"]
    assert chances(asset) == pytest.approx(np.bincount(kind[like]) / like.sum(), abs=0.02)
    life = asset["rul_years"]
    assert life["mean"] == pytest.approx(lives.mean(), rel=0.03)
    below = [np.mean(lives < life[name]) for name in ("p05", "p50", "p95")]
    assert below == pytest.approx([0.05, 0.5, 0.95], abs=0.02)
    assert asset["failure_probability"]["10"] == pytest.approx(np.mean(lives < 10), abs=0.02)


def test_the_latest_finding_weighs_the_classes(ratings):
    plain = foresee(ratings, LOCKS)
    informed = foresee(ratings, LOCKS, "--evidence", ratings.write("evidence.csv", EVIDENCE))
    for name, likelihood in [
        ("A", [0.7, 0.2, 0.1]),
        ("B", [0.3, 0.8, 0.9]),
        ("C", [0.3, 0.8, 0.9]),
    ]:
        joint = chances(plain[name]) * likelihood
        assert chances(informed[name]) == pytest.approx(joint / joint.sum())


def test_units_and_origins_change_nothing(ratings):
    usual = foresee(ratings, LOCKS, "--built", 1975)["B"]
    other = foresee(
        ratings,
        "lock;year;width\nB;360;7\nB;504;9",
        *("--built", 0, "--time-unit", "months", "--initial", 2, "--threshold", 12),
        *("--levels", "5,9", "--lifetimes", "a=10,20", "--lifetimes", "b=25,50"),
        *("--lifetimes", "c=50,100"),
    )["B"]
    assert other["rul_years"] == pytest.approx(usual["rul_years"])


def test_a_repair_starts_the_history_again_and_a_failure_ends_it(ratings):
    rows = "lock,year,width\nR,2010,0.1\nR,2017,0.2\nF,2017,1.2\n"
    plain = foresee(ratings, rows)
    assert foresee(ratings, rows + "R,2001,0.9", "--built", 1970)["R"] == plain["R"]
    assert 'line 2, column width: "0.1" is 0.8 less than before' in ratings.warnings
    assert (next(iter(plain)), plain["F"]["rul_years"]["p95"]) == ("F", 0)
    assert "failed" in ratings.text("gamma", "cracks.csv", *COLUMNS)


def test_growth_that_no_class_explains_is_named(ratings):
    foresee(ratings, "lock,year,width\nA,1000,0.1\nA,1200,0.11", "--lifetimes", "10,20")
    assert "line 3: asset A grows faster or slower than any class" in ratings.warnings


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (LOCKS.replace("0.7", "0.7 mm"), (), 'line 5, column width: "0.7 mm" is no number'),
        (LOCKS.replace("0.7", "-0.7"), (), "line 5.*lies below 0"),
        (LOCKS, ("--built", 2010), "line 3.*-5.0 years old"),
        (
            LOCKS.replace("1975,2017", "1976,2017"),
            ("--built", "built"),
            "line 5: asset B was built",
        ),
        (LOCKS.replace("good", "fine"), ("--evidence", "e.csv"), 'line 5.*"fine" has no row'),
        (LOCKS, ("--lifetimes", "a=10,30"), "No gamma process has the lifetimes 10 and 30"),
        (LOCKS, ("--lifetimes", "a=10"), "give two rising numbers"),
        (LOCKS, ("--levels", "30,70"), "at most at the threshold"),
        (LOCKS, ("--threshold", 0), "must lie above --initial"),
    ],
    ids=range(9),
)
def test_bad_input_is_refused(ratings, content, options, message):
    ratings.write("e.csv", EVIDENCE)
    with pytest.raises(InputError, match=message):
        foresee(ratings, content, *options)


def test_intervals_hold_the_measured_lasers_later_growth(ratings, shared_data):
    """Forecasts from 2,000 hours, of the level that each laser really had at 4,000."""
    rows = np.loadtxt(shared_data / "degradation/gaas_laser.csv", delimiter=",", skiprows=1)
    held = []
    for final, unit, _ in rows[rows[:, 2] == 4000]:
        early = rows[(rows[:, 1] == unit) & (rows[:, 2] <= 2000)]
        table = "width,lock,year\n" + "\n".join(",".join(map(str, row)) for row in early)
        # The stationary fit: shape 7.196 in 250 hours, and scale 0.0708.
        ages = [(level / 0.0708 + 0.5) / 7.196 * 250 / 8766 for level in (1, 3)]
        options = ("--levels", "1,3", "--lifetimes", f"{ages[0]},{ages[1]}", "--threshold", final)
        (asset,) = foresee(ratings, table, "--time-unit", "hours", *options).values()
        held.append(asset["rul_years"]["p05"] < 2000 / 8766 < asset["rul_years"]["p95"])
    assert sum(held) >= 12
