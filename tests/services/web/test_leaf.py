"""The leaf's settings, its drawing, and the units that the page shows."""

import shutil
from importlib import resources

import pytest
from playwright.sync_api import expect

from schemas.errors import InputError
from services.settings import load_settings
from services.twins import load_twin
from services.web.leaf import leaf_of
from tests.services.web.staged import alert, estimate, status

OWN = '[gates.a]\nsurrogate = "own.npz"\n'
SIZE = "[gates.a.leaf]\nwidth_m = 12\nheight_m = 15\n"
PLACES = """[gates.a.leaf.gauges]
quoin_post_bay1 = { from_quoin_m = 0.5, above_sill_m = 2 }
mistyped = { from_quoin_m = 1, above_sill_m = 2 }
"""
LOADS = {"upstream_m": 15.24, "downstream_m": 3.048, "air_c": -10.0, "water_c": 5.0}


@pytest.fixture
def settings(tmp_path):
    shutil.copy(resources.files("services") / "data" / "reference-leaf.npz", tmp_path / "own.npz")

    def load(text):
        (tmp_path / "gates.toml").write_text(text)
        return load_settings(tmp_path / "gates.toml").gates["a"]

    return load


def test_only_the_reference_leaf_has_places_that_nobody_gave(settings):
    reference, bare, placed = (
        leaf_of(load_twin("a", settings(text))) for text in ("[gates.a]", OWN, OWN + SIZE + PLACES)
    )

    assert (reference.height_m, len(reference.girders_m)) == (pytest.approx(62.5 * 0.3048), 13)
    assert all(gauge.place for gauge in reference.gauges)
    assert (bare.width_m, bare.girders_m, len(bare.gauges)) == (None, [], 46)
    assert not any(gauge.place for gauge in bare.gauges)
    assert [gauge.name for gauge in placed.gauges if gauge.place] == ["quoin_post_bay1"]
    assert placed.unknown_gauges == ["mistyped"]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (SIZE + "girders_m = [0, 49]", "girder at 49 m lies above"),
        (SIZE + PLACES.replace("0.5", "50"), "quoin_post_bay1 lies outside the leaf"),
        ("[gates.a.leaf]\nwidth_m = 12", "height_m"),
    ],
)
def test_a_leaf_that_cannot_be_is_refused(settings, text, cause):
    with pytest.raises(InputError, match=f"gates.toml.*{cause}"):
        settings(OWN + text)


@pytest.mark.browser
def test_the_gap_and_the_gauges_are_drawn_to_scale(page, visit, settings):
    residuals_ue = {"quoin_thrust_bay1": 1.0, "quoin_thrust_bay2": 90.0}
    own = estimate(
        "a", 183, residuals_ue=residuals_ue, excluded_gauges=["quoin_thrust_bay2"], loads=LOADS
    )
    fleet = visit(status("a", 183, estimate=own), at="#/gates/a")

    def box(selector):
        return page.locator(selector).first.evaluate("shape => shape.getBBox().height")

    assert box(".whole .gap") / box(".whole .skin") == pytest.approx(1.83 / 19.05, rel=0.001)
    assert box(".whole .water") / box(".whole .skin") == pytest.approx(0.8, rel=0.001)
    assert box(".foot .gap") / box(".foot .rating") == pytest.approx(183 / 76.2, rel=0.001)
    assert box(".foot .band") / box(".foot .rating") == pytest.approx(20 / 76.2, rel=0.001)
    # That gauge is in the middle of the second bay, 1.83 m up, where this gap ends.
    gauge, end = (page.locator(f".foot {one}").bounding_box() for one in (".excluded", ".median"))
    assert gauge["y"] + gauge["height"] / 2 == pytest.approx(end["y"] + end["height"] / 2, abs=1)
    expect(page.locator(".leaf .key")).to_contain_text(
        "1 gauge in use1 gauge left out: quoin_thrust_bay244 gauges without a value"
    )

    fleet.settings = settings(OWN)
    page.reload()
    expect(page.locator(".unplaced li")).to_have_count(46)
    expect(page.locator(".foot .gap")).to_be_visible()
    expect(page.locator(".whole, .drawing .gauge, .girder")).to_have_count(0)


@pytest.mark.browser
def test_us_units_reach_every_length_and_are_remembered(page, visit):
    message = (
        "The gap grew from 127 cm to 254 cm within 5 minutes: the gap is 254 cm "
        "(90% interval 127 to 381), and D begins at 229 cm. Check gauge S1 m or B-2 m."
    )
    caveats = [
        "air_c is -10.0 °C, outside the 0.0 to 35.0 °C of the surrogate's runs.",
        "air_c minus water_c is -30.0 °C, outside the -25.0 to 20.0 °C of the surrogate's runs.",
        "upstream_m 15.2 m with downstream_m 3.0 m (a head of 12.2 m) is far.",
        "The gap may lie outside the surrogate's runs, 0 to 254 cm.",
    ]
    own = estimate("a", 254, loads=LOADS, caveats=caveats)
    alerts = [alert("a", "gap_jump", "critical", message=message)]
    visit(status("a", 254, estimate=own, alerts=alerts), at="#/gates/a")
    main = page.locator("main")
    expect(page.locator(".readout").first).to_contain_text("110 cm")

    page.get_by_role("button", name="US", exact=True).click()

    for words in (
        "from 50.0 in to 100.0 in within 5 minutes",
        "100.0 in (90% interval 50.0 to 150.0), and D begins at 90.2 in",
        "S1 m or B-2 m",
        "is 14 °F, outside the 32 to 95 °F",
        "is −54 °F, outside the −45 to 36 °F",
        "49.9 ft with downstream_m 9.8 ft (a head of 40.0 ft)",
        "0.0 to 100.0 in.",
        "upstream 50.0 ft, downstream 10.0 ft, air 14 °F, water 41 °F",
        "43.3 in (39.8 to 47.6)",
    ):
        expect(main).to_contain_text(words)
    expect(main).not_to_contain_text("cm")
    page.reload()
    page.get_by_role("link", name="Fleet").click()
    expect(page.locator(".tile")).to_contain_text("100.0 in96.5 to 104.3")
