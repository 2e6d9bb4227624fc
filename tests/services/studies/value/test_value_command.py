import json
from datetime import date

import msgspec
import pytest
from msgspec.structs import replace

from schemas.errors import InputError
from schemas.studies.value import Amount, ValueStudy
from services.studies.value.job import Offer, run, verdict
from services.studies.value.plot import draw
from services.studies.value.question import Options, ask
from services.studies.value.summary import answer, assumed, print_study, spread

SHORT = {"life": (4, 12), "lives": 1_000}
MONEY = {"repair_cost": 1e6, "daily_loss": 1e5, "closure_days": 40}


def study_of(names, **options):
    question = ask(Options(**SHORT | options), pytest.fail)
    return run(question, question.numbers("--gauge", names), None, lambda _: lambda _: None)


@pytest.fixture(scope="module")
def priced(gatetwin, tmp_path_factory):
    folder = tmp_path_factory.mktemp("value")
    (folder / "site.toml").write_text(
        f"[gates.left]\ninstalled = {date.today().year - 3}-01-01\n"
        "costs = {repair = 1e6, daily_loss = 1e5, unplanned_closure_days = 40}\n"
    )
    done = gatetwin(
        *["study", "value", "-c", "site.toml", "-g", "left", "--life", 4, 12, "--lives", 2000],
        *["--gauge", "quoin_thrust_bay2, quoin_web_girder3", "--gauge", "quoin_flange_girder3"],
        *["--system-cost", 1e5, "--system-years", 10, "--yearly-cost", 1e4],
        *["--json", "--plot", "v.png"],
        cwd=folder,
    )
    assert (folder / "v.png").read_bytes().startswith(b"\x89PNG")
    return msgspec.convert(json.loads(done.stdout), ValueStudy)


def test_a_gate_is_priced_by_its_settings(priced, capsys):
    given = priced.assumptions
    assert (given.repair_cost, given.failure_cost, len(priced.gauges)) == (1e6, 5e6, 3)
    assert given.age_years in (2, 3)
    payments = sum((1e4 + 1e5 * (year % 10 == 0)) / 1.02**year for year in range(2_000))
    assert priced.price.discounted == pytest.approx(payments)
    assert priced.net_value.mean == pytest.approx(priced.voi.mean - payments)
    assert priced.voi_per_year.mean * 51 == pytest.approx(priced.voi.mean)
    # A repair every fourth year costs less than any risk of failure.
    assert priced.new_blocks_repair_age_years == 4
    assert priced.repair_in_years == 4 - given.age_years
    costs = [priced.perfect, priced.monitored, priced.by_age, priced.run_to_failure]
    assert costs == sorted(costs, key=lambda one: one.cost.mean)
    print_study(priced)
    assert "worth the money? Yes. Against repairs by age" in " ".join(
        capsys.readouterr().out.split()
    )


def test_the_summary_tells_of_the_failed_gauge(priced):
    # Without this, a second gauge that lowers the value would look like a fault.
    assert "one has failed in each life" in " ".join(assumed(priced.assumptions))


def test_a_large_cost_stays_beside_its_error(priced, capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    dear = replace(priced.by_age, cost=Amount(55_220_000, 250_000))
    print_study(replace(priced, inspected=dear))
    assert "55,220,000 ± 250,000" in capsys.readouterr().out


def test_dollars_in_a_path_are_no_formula_in_the_plot(priced, tmp_path):
    given = replace(priced.assumptions, gate=None, surrogate=r"\\nas\d$\locks$\leaf.npz")
    draw(replace(priced, assumptions=given), tmp_path / "v.svg")
    assert "leaf.npz" in (tmp_path / "v.svg").read_text()


@pytest.mark.parametrize(
    ("errors", "opening", "advice"),
    [
        (2.5, "Yes.", "breaks even"),
        (1.5, "Too close to call.", "--lives 8000 may settle it"),
        (-0.1, "Too close to call.", "would hardly settle it"),
        (-2.5, "No.", "breaks even"),
        (-1e4, "No.", "Not even perfect knowledge"),
    ],
)
def test_the_answer_is_left_open_within_the_error(priced, errors, opening, advice):
    net = Amount(errors * 2.0**14, 2.0**14)
    price = replace(priced.price, discounted=priced.voi.mean - net.mean)
    lines = answer(replace(priced, price=price, net_value=net, verdict=verdict(net)))
    assert lines[0] == opening
    assert advice in " ".join(lines)


def test_gauges_far_from_the_gap_are_worth_nothing_and_a_seed_repeats():
    study = study_of(["miter_thrust_bay5,miter_thrust_bay7"])
    assert study.voi.mean <= 2 * study.voi.error < 0.05 * study.vppi.mean
    assert "no saving" in answer(study)[0]
    assert study_of(study.gauges) == study


def test_failures_too_rare_to_be_sampled_leave_the_value_open():
    study = study_of(["quoin_thrust_bay3,quoin_web_girder3"], life=(8, 9), cost_ratio=1e5)
    assert study.monitored.failed.mean == 0
    assert study.voi.error > study.vppi.mean


def test_inspections_take_their_share_of_the_value():
    names = ["quoin_thrust_bay3,quoin_web_girder3,quoin_flange_girder3"]
    alone, beside = study_of(names), study_of(names, inspect_every=1)
    assert beside.inspected.cost.mean < beside.by_age.cost.mean
    assert 0 < beside.voi.mean < beside.vppi.mean < alone.vppi.mean
    assert beside.voi.mean < alone.voi.mean - 3 * alone.voi.error


@pytest.mark.parametrize(
    ("wrong", "message"),
    [
        ({"discount_rate": 2}, "--discount-rate 2: give a share"),
        ({"model_error": float("nan")}, "--model-error nan"),
        ({"life": (45, 20)}, "--life 45 20: give the shortest"),
        ({"b_ratio": 0.5}, "--b-ratio: this is for the rating chain"),
        ({"gate": "left"}, "add --config"),
        ({"cost_ratio": 3} | MONEY, "the costs give it already"),
        ({"age": 12}, "12 years old, and under 2%"),
    ],
)
def test_a_question_without_sense_is_refused(wrong, message):
    with pytest.raises(InputError, match=message):
        study_of([], **wrong)


def test_a_price_needs_costs_in_money_and_a_gauge_its_right_name():
    question = ask(Options(), pytest.fail)
    with pytest.raises(InputError, match="in the same money"):
        Offer(yearly=1e4).price(question)
    with pytest.raises(InputError, match="quoin_thrust_bay1"):
        question.numbers("--gauge", ["quoin_thrust_bay_1"])


def test_runs_that_stop_short_of_failure_are_warned_of(tmp_path):
    (tmp_path / "site.toml").write_text("[gates.left]\nfailure_gap_cm = 600\n")
    warnings = []
    ask(Options(config=tmp_path / "site.toml", gate="left"), warnings.append)
    assert "gaps of 0 to 460 cm, and the study needs 0 to 600 cm" in warnings[0]


def test_a_matrix_that_the_lives_cannot_follow_is_warned_of():
    warnings = []
    ask(Options(b_ratio=0), warnings.append)
    assert "no wear in continuous time has this yearly matrix" in warnings[0]


def test_a_figure_is_rounded_to_its_error():
    assert spread(Amount(4_180_123, 37_654)) == "4,180,000 ± 38,000"
    assert spread(Amount(-0.00001, 0.0123)) == "0.000 ± 0.012"
