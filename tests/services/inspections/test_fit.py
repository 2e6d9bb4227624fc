import gzip
import io
from datetime import datetime, timedelta

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from benchmarks.ratings import Survey
from schemas.errors import InputError
from services.settings import load_settings
from tests.services.files.workbooks import xlsx
from twin.ratings import scale_of
from twin.ratings.fit import fit_panel
from twin.ratings.panel import Assumptions, Histories, continues
from twin.ratings.unrated import codes_for_no_rating

COLUMNS = ("--asset", "gate", "--time", "when", "--rating", "state")
NAMES = ["gate", "when", "state"]
LETTERS = ["A", "B", "C", "D", "F", "CF"]

_drawn = Survey(assets=40, renewal=0.3).histories(3)
DAYS = (_drawn.years * 365.25).round()
KNOWN = Histories(_drawn.asset, DAYS / 365.25, _drawn.rating, _drawn.repaired)


@pytest.fixture(scope="module")
def expected():
    return fit_panel(KNOWN, continues(KNOWN, 6, Assumptions()), 6, Assumptions()).transition


def day(days):
    return datetime(1985, 3, 2) + timedelta(days=days)


def rows(scale=LETTERS, spell=lambda days: f"{day(days):%Y-%m-%d}"):
    """In no order."""
    table = zip(KNOWN.asset.tolist(), DAYS.tolist(), KNOWN.rating.tolist(), strict=True)
    table = [[f"#{asset}", spell(days), scale[rating]] for asset, days, rating in table]
    return [table[row] for row in np.random.default_rng(0).permutation(len(table))]


def text(table, separator=",", names=NAMES):
    return "\n".join(separator.join(map(str, row)) for row in [names, *table])


def fit(ratings, content, *options):
    return ratings("fit", ratings.write("seen.csv", content), *COLUMNS, *options)


@pytest.mark.parametrize(
    "scale",
    [
        "A B C D F CF",
        "1 2 3 4 5 6",
        "9 8 7 6 5 4",
        "100 80 60 40 20 0",
        "G E D C B A",
        "Excellent Good Fair Poor Critical Failed",
        "CS12 CS11 CS10 CS9 CS8 CS7",
        "I II III IV V VI",
    ],
)
def test_the_order_of_a_scale_is_found_and_told(ratings, expected, scale):
    result = fit(ratings, text(rows(scale.split())))
    assert result["ratings"] == scale.split()
    assert f"best first: {', '.join(scale.split())} (inferred" in ratings.warnings
    np.testing.assert_allclose(result["transition"], expected, atol=1e-5)


@pytest.mark.parametrize(
    ("spell", "options"),
    [
        (lambda days: days / 365.25, ()),
        (lambda days: f"{1985 + days / 365.25:.7f}".replace(".", ","), ()),
        (lambda days: f"{day(days):%d.%m.%y}", ()),
        (lambda days: f"{day(days):%m/%d/%Y %I:%M %p}", ()),
        (lambda days: f"{day(days):%Y%m%d}", ()),
        (lambda days: 31_108 + days, ()),
        (lambda days: days, ("--time-unit", "days")),
    ],
)
def test_times_are_read_however_they_are_written(ratings, expected, spell, options):
    result = fit(ratings, text(rows(spell=spell), ";"), *options)
    np.testing.assert_allclose(result["transition"], expected, atol=1e-5)


def test_unknown_words_are_put_in_order_by_the_histories(ratings):
    words = ["neuf", "bon", "moyen", "usé", "mauvais", "ruiné"]
    drawn = Survey(200, renewal=0.1).histories(0)
    table = zip(drawn.asset, drawn.years, np.take(words, drawn.rating), strict=True)
    assert fit(ratings, text(table))["ratings"] == words


def test_whole_years_allow_a_matrix_that_no_rates_give(ratings):
    """In continuous time, some assets would get from 1 to 3 within a year."""
    lives = ["1123", "1223", "1233", "1122"]
    table = [[life, 2000 + year, rating] for life in lives for year, rating in enumerate(life)]
    counted = [[2 / 6, 4 / 6, 0], [0, 2 / 5, 3 / 5], [0, 0, 1]]
    np.testing.assert_allclose(fit(ratings, text(table))["transition"], counted, atol=1e-6)


def parquet(table):
    content = io.BytesIO()
    pq.write_table(pa.table(dict(zip(NAMES, zip(*table, strict=True), strict=True))), content)
    return content.getvalue()


def merged_workbook():
    table = sorted(rows(spell=day))
    spans = [f"A{row}:A{row + 7}" for row in range(2, len(table), 8)]
    blanked = [[row[0] if index % 8 == 0 else None, *row[1:]] for index, row in enumerate(table)]
    return xlsx(spans, Seen=[NAMES, *blanked])


@pytest.mark.parametrize(
    "content",
    [
        lambda: xlsx(Notes=[["By", "boat"]] * 900, Seen=[["Survey"], NAMES, *rows(spell=day)]),
        lambda: xlsx(Early=[NAMES, *rows()[:99]], Late=[NAMES, *rows()[99:]]),
        merged_workbook,
        lambda: parquet(rows(spell=day)),
        lambda: gzip.compress(text(rows(), "\t").encode("utf-16")),
        lambda: (
            "Each gate, when seen\n\n" + text([*rows(), NAMES, *rows()[:30], ["Total", "", ""]])
        ),
    ],
)
def test_files_of_any_make_give_the_same_matrix(ratings, expected, content):
    np.testing.assert_allclose(fit(ratings, content())["transition"], expected, atol=1e-5)


def test_an_interval_spans_unrated_rows(ratings, expected):
    unrated = [["#1", f"199{i}-01-01", word] for i, word in enumerate(["N", "", "n/a", "wet"])]
    result = fit(ratings, text(rows() + unrated), "--unrated", "wet")
    assert result["unrated_rows"] == 4
    np.testing.assert_allclose(result["transition"], expected, atol=1e-5)


@pytest.mark.parametrize(("scale", "code"), [("123456", "0"), ("123456", "9"), (LETTERS, "X")])
def test_a_code_that_assets_return_from_is_no_rating(ratings, expected, scale, code):
    visits = [[asset, when[:10] + " 12:00", code] for asset, when, _ in rows()[:60]]
    content = text(rows(scale) + visits)
    result = fit(ratings, content)
    assert f"--unrated {code}, or list it in --order" in ratings.warnings
    assert (result["ratings"], result["unrated_rows"]) == (list(scale), 60)
    np.testing.assert_allclose(result["transition"], expected, atol=1e-5)


def test_the_ratings_of_careless_inspectors_are_no_codes():
    drawn = Survey(renewal=0.3, slip=0.15).histories(0)
    assert codes_for_no_rating(drawn.rating, np.diff(drawn.asset, prepend=-1) == 0) == []


def test_a_stated_order_makes_a_code_a_rating(ratings):
    lives = ["1191", "2922", "3393", "1223"] * 3
    table = [[i, year, label] for i, life in enumerate(lives) for year, label in enumerate(life)]
    assert fit(ratings, text(table))["ratings"] == list("123")
    assert fit(ratings, text(table), "--order", "1,2,3,9")["unrated_rows"] == 0


def test_a_long_gap_passes_if_it_is_likely_or_stated(ratings):
    table = [["a", year, rating] for year, rating in enumerate("AAABB")]
    assert fit(ratings, text([*table, ["a", 30, "C"]]))["intervals"] == 5
    assert fit(ratings, text([*table, ["a", 70, "C"]]), "--time-unit", "years")["intervals"] == 5


def test_a_repair_on_record_ends_a_spell_even_if_the_rating_stays(ratings):
    table = [["a", year, rating, ""] for year, rating in enumerate("AAAAB")]
    table += [["a", 4.5, "", "yes"], ["a", 5, "B", "no"], ["b", 0, "A", ""], ["b", 9, "A", "1"]]
    result = fit(ratings, text(table, names=[*NAMES, "mended"]), "--repaired", "mended")
    assert (result["repairs"], result["observed"]) == (2, [[3, 1], [0, 0]])
    assert result["transition"][0] == pytest.approx([0.75, 0.25])


def test_two_ratings_at_one_time_are_named_and_left_out(ratings):
    result = fit(ratings, text([*rows(), ["#7", "1985-03-02", "C"]]))
    assert "line 322: asset #7 is rated both A and C" in ratings.warnings
    assert result["inspections"] == 319


def test_a_stated_rating_that_nobody_gave_is_unknown_and_not_made_up(ratings):
    result = fit(ratings, text(rows()), "--order", "A,B,C,D,E,F,CF")
    assert "no interval begins in rating E" in ratings.warnings
    assert (result["p05"][4][4], result["p95"][4][4:]) == (0, [1, 1, 1])


SEESAW = [["a", year, 1 + year % 2] for year in range(9)]
CIRCLE = [["a", year, "xyz"[year % 3]] for year in range(10)]


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (SEESAW, (), "do not show which rating is best.*--order 1,2.*--order 2,1"),
        (CIRCLE, (), "do not show which rating is best"),
        (rows(LETTERS[::-1]), (), "if A is best, the ratings improve"),
        ([["a", "2001", "Q"], *rows()], (), 'line 2, column state: "Q" is an unknown rating'),
        ([*rows("987654"), ["a", "2001", 99]], (), 'line 322.*"99" is an unknown rating'),
        (rows(), ("--order", "A,B,C,D,F"), r'line \d+.*"CF" is not among'),
        ([["a", 1, "B"], ["a", 2, "B"]], (), "line 3.*no transitions"),
        ([["a", 1, "A"], ["b", 2, "B"]], (), "no transitions: no asset"),
        ([["a", 1, "B"], ["a", 2, "A"]], ("--order", "A,B"), "no transitions to a worse"),
        ([*rows(), ["a", "spring", "A"]], (), 'line 322, column when: "spring" is neither'),
        ([["a", 2001, 1], ["a", 2002, 2], ["a", 203, 2]], (), 'line 4.*"203" lies 1,798 years'),
        ([["a", "01/02/2001", 1], ["a", "03/01/2004", 2]], (), "--date-order dmy.* or mdy"),
        (rows(spell=lambda days: f"{day(days):%y}"), (), r"line \d+.*with four digits"),
        ([*rows(), ["#1", "1900-01-01", "C"]], (), 'line 322.*"1900-01-01" lies 85 years'),
        ([["a", 1, 1], ["a", 2, 5, 2]], (), "line 3 has 4 cells"),
        ([['"a', 1, 1], *SEESAW], (), "line 2 opens a quotation mark"),
        (rows(), ("--rating", "stat"), 'no column "stat". Did you mean "state"'),
        (SEESAW, ("--order", "1,2", "--gate", "left"), "settings cannot hold.*2 rows"),
    ],
)
def test_a_bad_table_is_refused_by_its_row(ratings, table, options, message):
    with pytest.raises(InputError, match=message):
        fit(ratings, text(table), *options)


def test_the_settings_take_the_matrix_and_weibull_the_json(ratings, expected):
    result = ratings.text("fit", ratings.write("a.csv", text(rows())), *COLUMNS, "-g", "left")
    ratings.write("gatetwin.toml", result[result.index("# Fitted") :])
    scale = scale_of(load_settings("gatetwin.toml").gates["left"])
    np.testing.assert_allclose(scale.one_year(0.3), expected, atol=1e-5)

    ratings.write("fit.json", ratings.text("fit", "a.csv", *COLUMNS, "--json"))
    life_years = ratings("weibull", "--matrix", "fit.json")["scale_years"]["mean"]
    assert np.linalg.matrix_power(expected, round(life_years))[0, -1] == pytest.approx(
        0.63, abs=0.04
    )


def test_the_published_msm_fit_is_reproduced(ratings, shared_data):
    result = ratings(
        *("fit", shared_data / "ratings/msm_cav.csv", "--asset", "PTNUM", "--time", "years"),
        *("--rating", "state", "--misclassification", "--exact-failures"),
    )
    rates, errors = np.array(result["rates_per_year"]), np.array(result["misclassification"])
    assert rates[[0, 0, 1, 1, 2], [1, 3, 2, 3, 3]] == pytest.approx(
        [0.08963, 0.04136, 0.25864, 0.03331, 0.30758], abs=1e-4
    )
    assert errors[[0, 1, 1, 2], [1, 0, 2, 1]] == pytest.approx(
        [0.02690, 0.17491, 0.06318, 0.11510], abs=1e-4
    )
    assert result["minus_2_log_likelihood"] == pytest.approx(3933.74, abs=0.005)


def test_the_nebraska_bridges_keep_their_ratings_as_often_as_counted(ratings, shared_data):
    path = shared_data / "ratings/nbi_nebraska_histories.csv"
    result = ratings("fit", path, "--asset", "structure", "--time", "year", "--rating", "deck")
    assert (result["ratings"], result["unrated_rows"]) == (list("9876543"), 2)
    # Most intervals are of one year.
    counted = np.array(result["observed"]) / np.sum(result["observed"], axis=1, keepdims=True)
    np.testing.assert_allclose(result["transition"], counted, atol=0.02)
