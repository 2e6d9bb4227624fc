import numpy as np
import pytest

from schemas.errors import InputError
from services.settings import load_settings
from tests.services.files.workbooks import xlsx
from twin.ratings import CORPS, scale_of

LETTERS = list(CORPS.ratings)


def matrix(text):
    """Short rows are filled with zeros on the left."""
    rows = [[float(cell) for cell in row.split()] for row in text.split("|")]
    return np.array([[0.0] * (6 - len(row)) + row for row in rows])


# Dissertation eqs. 3.103 to 3.105, and what it prints for them in eqs. 3.107 to 3.109.
OPTIMISTIC = matrix(
    "1 0 0 0 0 0 | .04 .96 0 0 0 0 | .4 .6 0 0 0 | .03 .17 .8 0 0 | .03 .97 0 | .03 .97"
)
CONSERVATIVE = matrix(".6 .4 0 0 0 0 | .9 .08 .02 0 0 | .9 .1 0 0 | .95 .05 0 | .98 .02 | 1")
MIXED = matrix(
    ".9 .1 0 0 0 0 | .05 .9 .03 .02 0 0 | .04 .06 .8 .05 .035 .015"
    "| .015 .035 .05 .8 .06 .04 | .015 .035 .05 .8 .1 | 1"
)
PRINTED = [
    ".702 .289 .00701 0 0 .00248 | .908 .0703 .0106 .00826 .00249 | .842 .147 .00604 .00473"
    "| .948 .0455 .00671 | .860 .140 | 1",
    ".789 .202 .00302 .00142 .00187 .00235 | .950 .0272 .0119 .0081 .00248"
    "| .840 .148 .00427 .00746 | .866 .117 .0174 | .869 .131 | 1",
    ".563 .434 .00317 0 0 0 | .937 .0411 .0127 .0078 .00115 | .893 .0966 .00835 .00159"
    "| .929 .0713 0 | .914 .0861 | 1",
]


def text(rows, separator=",", labels=None, top=()):
    lines = [[f"{cell:g}" for cell in row] for row in rows]
    if labels is not None:
        lines = [[str(label), *line] for label, line in zip(labels, lines, strict=True)]
    return "\n".join([*top, *map(separator.join, lines)])


def correct(ratings, content, *options):
    return ratings("correct", "--human", ratings.write("human.csv", content), *options)


@pytest.mark.parametrize("case", range(3))
def test_the_printed_cases_are_reproduced(ratings, case):
    result = correct(ratings, text([OPTIMISTIC, CONSERVATIVE, MIXED][case]), "--b-ratio", 0.2)
    np.testing.assert_allclose(result["transition"], matrix(PRINTED[case]), atol=0.0005)


@pytest.mark.parametrize("b_ratio", [0, 0.2, 1])
def test_inspectors_who_never_err_change_nothing(ratings, b_ratio):
    result = correct(ratings, text(np.eye(6)), "--b-ratio", b_ratio)
    np.testing.assert_allclose(result["transition"], CORPS.one_year(b_ratio), atol=1e-9)


@pytest.mark.parametrize(
    "content",
    [
        text(MIXED, top=["A,B,C,D,F,CF"]),
        text(MIXED, top=["0,1,2,3,4,5"]),
        text(MIXED, labels=range(6), top=[",0,1,2,3,4,5"]),
        text(MIXED, labels=LETTERS),
        text(MIXED[::-1, ::-1], labels=LETTERS[::-1], top=["true,CF,F,D,C,B,A"]),
        text(MIXED[::-1], labels=LETTERS[::-1], top=[",A,B,C,D,F,CF"]),
        text(MIXED, ";", LETTERS, ["Study of 2019;", "", ";A;B;C;D;F;CF"]).replace(".", ","),
        text(MIXED, "  ").replace(".", ",").encode("utf-16"),
        text(MIXED * 100, "\t"),
        text(MIXED * 100, "%,").replace("\n", "%\n") + "%",
        text(np.c_[MIXED, np.ones(6)], labels=LETTERS, top=[",A,B,C,D,F,CF,Total"]),
        "id,CF,true,A,B,C,D,F\n"
        + "\n".join(f"7,{r[5]},{k},{text([r[:5]])}" for k, r in zip(LETTERS, MIXED, strict=True)),
        xlsx(Errors=[[], *([None, *(cell or None for cell in row)] for row in MIXED.tolist())]),
    ],
    ids=range(13),
)
def test_a_matrix_is_read_however_it_is_typed(ratings, content):
    np.testing.assert_allclose(correct(ratings, content)["human"], MIXED, atol=1e-12)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (text(MIXED).replace("0.8,0.06", "0.8,0.6"), "line 4: row D sums to 1.54"),
        (text(MIXED.T), "line 1: row A sums to 1.005|swap rows and columns"),
        (text(MIXED).replace("0.9,0.1,0,", "1.1,-0.1,0,"), "line 1: row A holds -0.1"),
        (text(MIXED).replace("0.03,", "3o,"), 'line 2: "3o" is no number'),
        (text(MIXED).replace("0.02,0,0", "0.02,0"), "line 2 has 5 numbers"),
        (text(MIXED[:5]), "line 1 has 6 numbers, and the matrix has 5 rows"),
        (text(np.eye(4)), "has 4 rows. Give one for each true rating"),
        (text(MIXED, labels=[*"ABCDX", "CF"]), 'line 5: "X" is an unknown rating'),
        (text(MIXED[[0, 1, 1, 3, 4, 5]]), "row [BC] is a mix of other rows"),
        (text(MIXED, top=["B,A,C,D,F,CF"]), "nothing says how the rows do"),
        (text(MIXED).removeprefix("0.9"), "line 1: number 1 is empty"),
        ("A,B\n", "no rows of numbers"),
        (
            text(MIXED[::-1, ::-1], labels="654321", top=[",6,5,4,3,2,1"]),
            "line 2: the rows are named 6, 5.*by the ratings A, B",
        ),
    ],
    ids=range(13),
)
def test_bad_errors_are_refused_by_their_row(ratings, content, message):
    with pytest.raises(InputError, match=message):
        correct(ratings, content)


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (text(MIXED), (), "line 2: row B moves to the better rating A"),
        (text(np.eye(6)), (), "line 1: row A has no transitions"),
        ("0.9,0.2,0\n0,0.9,0.1\n0,0,1", (), "line 1: row 1 sums to 1.1"),
        (text(CONSERVATIVE), ("--b-ratio", 0.2), "holds no such counts"),
        (text(CORPS.counts), ("--b-ratio", "nan"), "is no share"),
        ('{"rows": 1}', (), "not the JSON of `ratings fit`"),
    ],
    ids=range(6),
)
def test_a_bad_matrix_of_wear_is_refused_by_its_row(ratings, content, options, message):
    with pytest.raises(InputError, match=message):
        ratings("weibull", "--matrix", ratings.write("wear.csv", content), *options)


@pytest.mark.parametrize("mark", ["", ",", "."])
def test_own_counts_are_corrected_as_the_corps_are(ratings, mark):
    typed = "\n".join(";".join(f"{count:_}" for count in row) for row in CORPS.counts)
    counts = ratings.write("counts.csv", typed.replace("_", mark))
    result = correct(ratings, text(MIXED), "--matrix", counts, "--b-ratio", 0.2)
    np.testing.assert_allclose(result["transition"], matrix(PRINTED[2]), atol=0.0005)


def test_errors_are_matched_to_own_ratings_by_their_labels(ratings):
    counts = ratings.write("counts.csv", ",9,8,7\n9,80,20,0\n8,0,70,30\n7,0,0,50")
    result = correct(ratings, ",7,8,9\n7,1,0,0\n8,0,.9,.1\n9,0,0,1", "--matrix", counts)
    assert result["human"] == [[1, 0, 0], [0.1, 0.9, 0], [0, 0, 1]]


def test_the_dissertations_weibull_fit_is_reproduced(ratings):
    result = ratings("weibull")
    assert round(result["least_squares"]["shape"], 2) == round(result["shape"]["mean"], 2) == 1.42
    assert round(result["least_squares"]["scale_years"], 1) == 96.2
    assert round(result["scale_years"]["mean"], 1) == 96.2
    assert round(result["error"]["mean"], 4) == 0.0136
    assert "96.2" in ratings.text("weibull")


def test_the_settings_take_both_tables_and_keep_what_they_held(ratings):
    before = "[gates.left]\r\nfailure_gap_cm = 200 # µ".encode("utf-16")
    into = ("--gate", "left", "-o", ratings.write("gatetwin.toml", before))
    corrected = correct(ratings, text(OPTIMISTIC), "--b-ratio", 0.2, *into)
    model = ratings("calibrate", "--evaluations", 10, *into)
    assert "Model 10 of 10: misfit" in ratings.warnings

    gate = load_settings("gatetwin.toml").gates["left"]
    assert (ratings.folder / "gatetwin.toml").read_bytes().startswith(before)
    np.testing.assert_allclose(scale_of(gate).one_year(1), corrected["transition"], atol=1e-6)
    np.testing.assert_allclose(model["target"], corrected["transition"], atol=1e-6)
    assert model["limits_cm"] == [40, 80, 120, 160, 200]
    assert gate.growth.rates_cm_per_year == model["growth"]["rates_cm_per_year"]
    with pytest.raises(InputError, match="has already"):
        ratings("calibrate", *into)
    with pytest.raises(InputError, match=r"no table \[gates.lfet\]"):
        ratings("calibrate", "--gate", "lfet", "-o", "gatetwin.toml")


def test_calibration_prints_its_misfit_and_repeats_with_its_seed(ratings):
    options = ("calibrate", "--evaluations", 10, "--stages", 1, "--gate", "left", "--seed")
    printed = ratings.text(*options, 1)
    result = ratings(*options, 1)
    assert printed.endswith(result["settings"])
    assert f"{result['misfit']:.5f}" in printed
    difference = np.array(result["model_transition"]) - CORPS.one_year(1)
    assert result["misfit"] == pytest.approx((difference**2).sum())
    assert ratings(*options, 2)["model_transition"] != result["model_transition"]
