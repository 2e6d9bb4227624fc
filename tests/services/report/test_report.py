import json
import re
from xml.etree import ElementTree

import numpy as np
import pytest
from msgspec.structs import replace

from tests.services.cli.test_replay import write
from tests.services.planning.rig import refusal, run, save
from tests.services.web.chromium import chromium
from tests.twin.planning.estimates import estimate
from tests.twin.rig import INSTALLED, START_MS, day, steady_gate
from twin.simulation.faults import Fault

ODD = '<img src="x.png"> & </style>'
SAVED = ["report", "-c", "c.toml", "--estimates", "e.jsonl", "--date", "2030-01-01"]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    settings = f"[gates.g]\ninstalled = {INSTALLED}\nlock = '{ODD}'\n[gates.h]\n"
    (tmp_path / "c.toml").write_text(settings)
    odd = {"caveats": [ODD], "excluded_gauges": [ODD], "residuals_ue": {ODD: 90.0, "S2": -4.0}}
    latest = estimate("g", 10, 4.5, alerts=["gauge_fault"], **odd)
    save(tmp_path / "e.jsonl", [estimate("g", 20, 9, years_old=10), latest])
    return tmp_path


def page_of(folder, one):
    save(folder / "e.jsonl", [one])
    run(*SAVED, "-g", "g", "-o", "g.html")
    return (folder / "g.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("one", "words"),
    [
        (estimate("g", 20, 9.5), "plan a repair for 2039"),
        (estimate("g", 5, 1.45), "by June 2031"),
        (estimate("g", 8, 1.45, years_old=2), "first opportunity"),
        (estimate("g", 8, 3, years_old=2), "It is 2.0 years old"),
        (estimate("g", 1, 0, failed=1.0), "Repair the quoin blocks now"),
        (estimate("g", 20, 9, years_old=60), "Repair the quoin blocks now"),
        (replace(estimate("g", 20, 9, years_old=-1), forecast=None), "Dated ahead"),
    ],
    ids=range(7),
)
def test_the_advice_fits_the_gate_on_the_reports_date(folder, one, words):
    page = page_of(folder, one)
    assert words in page
    assert not re.search(r"\b(nan\b|inf\b|None\b[^.])", page)


def test_the_chart_read_against_its_own_axes_gives_the_estimates(folder):
    run(*SAVED)
    page = (folder / "reports/g.html").read_text(encoding="utf-8")
    chart = ElementTree.fromstring(re.search(r'class="wide">(<svg.*?</svg>)</div>', page)[1])
    labels = {one.text: one.attrib for one in chart.iter("text")}
    xs = [float(labels[year]["x"]) for year in ("2020", "2040")]
    ys = [float(labels[gap]["y"]) - 4 for gap in ("400", "0")]

    def read(name):
        points = chart.find(f".//*[@class='{name}']").get("points")
        x, y = np.array([point.split(",") for point in points.split()], float).T
        return np.column_stack([np.interp(x, xs, [2020, 2040]), np.interp(y, ys, [400, 0])])

    assert read("median past") == pytest.approx(np.array([[2020, 180], [2030, 280]]), abs=0.2)
    assert read("median future")[5] == pytest.approx([2035, 330], abs=0.2)
    assert read("band future")[[5, -6], 1] == pytest.approx([325, 335], abs=0.2)


def test_a_gate_without_an_estimate_gets_a_page_that_says_so(folder):
    done = run(*SAVED, "-o", "out/2030", "--json")
    assert [row["freshness"] for row in json.loads(done.stdout)] == ["current", "missing"]
    assert "gate h has no estimate" in done.stderr
    assert "condition of this gate is unknown" in (folder / "out/2030/h.html").read_text("utf-8")


def test_logger_files_give_the_alerts_and_why_a_gauge_is_left_out(folder):
    gate = steady_gate(250, faults=[Fault("dead", day(0.1), gauge="quoin_web_girder2")])
    write(folder / "g.csv", gate.readings(START_MS, day(0.6)))
    run("report", "g.csv", "-c", "c.toml", "-g", "g")
    page = (folder / "reports/g.html").read_text(encoding="utf-8")
    for words in ("Warning: rating D", "45 of 46 gauges", "Reads exactly zero", "replay of g.csv"):
        assert words in page


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ([*SAVED, "-o", "all.html"], "holds one gate"),
        ([*SAVED, "-g", "g", "-o", "g.pdf"], "print the page"),
        ([*SAVED, "-g", "g", "-o", "c.toml"], "ends in .html"),
        ([*SAVED, "-g", "gg"], "no table [gates.gg]"),
        (["report", "e.jsonl", "-c", "c.toml"], "Name it with --gate"),
    ],
)
def test_bad_input_names_its_cause_and_writes_nothing(folder, arguments, cause):
    assert cause in refusal(*arguments)
    assert {path.name for path in folder.iterdir()} == {"c.toml", "e.jsonl"}


@pytest.mark.browser
def test_in_a_browser_names_stay_text_nothing_is_loaded_and_it_prints_on_two_sheets(folder):
    run(*SAVED)
    address, requests = (folder / "reports/g.html").as_uri(), []
    with chromium() as browser:
        page = browser.new_page(viewport={"width": 375, "height": 700})
        page.on("request", lambda request: requests.append(request.url))
        page.goto(address)
        assert page.inner_text("main").count(ODD) == 3
        assert page.locator("img, script, link").count() == 0
        assert page.evaluate("document.documentElement.scrollWidth") == 375
        for paper in ("A4", "Letter"):
            assert len(re.findall(rb"/Type /Page\b", page.pdf(format=paper))) == 2
    assert requests == [address]
