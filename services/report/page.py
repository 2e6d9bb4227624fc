"""A gate's report. What to do comes first, and what it rests on last."""

from datetime import datetime
from importlib.metadata import version
from importlib.resources import files

import numpy as np

from schemas.messages import RATINGS, Estimate
from schemas.settings import GateSettings
from services.estimates.record import GateRecord
from services.planning.words import amount, chance, count, span, years
from services.report import health
from services.report.assumptions import assumptions
from services.report.charts import gap_chart
from services.report.markup import Content, Markup, table, tag
from twin.planning.deferral import Deferral, defer, due_date, failure_by, prices_of
from twin.planning.fleet import age_days, freshness, likeliest_rating
from twin.ratings import scale_of
from twin.times import YEAR_MS, from_ms, to_ms

_MEANINGS = dict(
    zip(RATINGS, ("excellent", "good", "fair", "poor", "failing", "failed"), strict=True)
)
_YEARS_AHEAD = (1, 2, 3, 5, 10)
_AT_ONCE_YEARS = 0.05
_POLICY = "default-src 'none'; style-src 'unsafe-inline'"


def gate_page(
    gate: str, settings: GateSettings, record: GateRecord, now: datetime, stale_days: float
) -> str:
    estimate, prices = record.estimate, prices_of(settings, closure_share=0.0)
    deferral = defer(estimate, settings, prices, to_ms(now), max(_YEARS_AHEAD))
    return _page(
        gate,
        settings,
        [f"Report of {now:%Y-%m-%d}", f"Latest estimate {_utc(estimate)}"],
        _section(
            "Recommendation",
            _recommendation(estimate, settings, deferral),
            *_doubts(record, now, stale_days),
        ),
        _section(f"Condition on {from_ms(to_ms(estimate.time)):%Y-%m-%d}", _figures(estimate)),
        _section("History and forecast", *_forecast(record, settings, deferral, now)),
        _section("Active alerts", *health.alerts(record)),
        _section("Gauge health", *health.gauges(record), whole=True),
        _section("Assumptions", table("facts", (), assumptions(settings, record)), whole=True),
    )


def page_without_estimate(gate: str, settings: GateSettings, reason: str, now: datetime) -> str:
    """So that last year's page does not pass for this year's."""
    verdict = tag("p.verdict", "The condition of this gate is unknown.")
    finding = tag("div.finding.unknown", verdict, tag("p", f"There is no estimate. {reason}"))
    return _page(gate, settings, [f"Report of {now:%Y-%m-%d}"], _section("Condition", finding))


def _page(gate: str, settings: GateSettings, dates: list[str], *sections: Markup) -> str:
    head = tag(
        "head",
        tag("meta", charset="utf-8"),
        tag("meta", http_equiv="Content-Security-Policy", content=_POLICY),
        tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
        tag("title", f"Gate {gate}: {dates[0]}"),
        tag("style", Markup(files("services.report").joinpath("style.css").read_text("utf-8"))),
        # Printed sheets get parted. A gate's name has no character that means anything in CSS.
        tag("style", Markup(f'@page {{ @bottom-left {{ content: "Gate {gate}"; }} }}')),
    )
    subject = "Quoin blocks" + (f" · {settings.lock}" if settings.lock else "")
    header = tag(
        "header",
        tag("div", tag("p", subject), tag("h1", f"Gate {gate}")),
        tag("div", *(tag("p", line) for line in dates)),
    )
    footer = tag(
        "footer",
        f"By gatetwin {version('gatetwin')}. The gap is inferred from strain, not "
        "measured. This report does not replace an inspection.",
    )
    body = tag("body", tag("main", header, *sections, footer))
    return f"<!doctype html>\n{tag('html', head, body, lang='en')}\n"


def _section(title: str, *content: Content, whole: bool = False) -> Markup:
    return tag("section.whole" if whole else "section", tag("h2", title), *content)


def _utc(estimate: Estimate) -> str:
    return f"{from_ms(to_ms(estimate.time)):%Y-%m-%d %H:%M} UTC"


def _recommendation(estimate: Estimate, settings: GateSettings, deferral: Deferral) -> Markup:
    level, verdict, reason = _verdict(estimate, settings, deferral)
    cost, (failed, risk) = deferral.cost_of_deferring, deferral.failure_probability[:2]
    if failed < 0.5:
        size = _cost(abs(cost), settings) if settings.costs else f"{abs(cost):.0%} of a repair"
        reason += (
            f" Waiting a year carries a risk of failure of {chance(risk)}, and "
            f"{'costs' if cost > 0 else 'saves'} an expected {size}."
        )
    return tag(f"div.finding.{level}", tag("p.verdict", verdict), tag("p", reason))


def _verdict(
    estimate: Estimate, settings: GateSettings, deferral: Deferral
) -> tuple[str, str, str]:
    """How grave it is, what to do, and why."""
    wait_years, due = deferral.maintain_in_years, due_date(estimate)
    lead_years, rating = settings.alerts.maintenance_lead_years, likeliest_rating(estimate)
    if (failed := deferral.failure_probability[0]) >= 0.5:
        reason = (
            f"The chance that the gap has reached the failure gap already is {chance(failed)}. "
            "Have an engineer decide today whether the gate stays in use."
        )
        return "critical", "Repair the quoin blocks now.", reason
    if wait_years < _AT_ONCE_YEARS:
        return "critical", "Repair the quoin blocks at the first opportunity.", "The repair is due."
    when = f"{due:%B %Y}" if wait_years < 5 else str(due.year)
    reason = f"That is in {years(wait_years)} years, and moves as the twin learns more."
    if rating in ("F", "CF"):
        verdict = f"Have an engineer inspect the quoin, and book the repair for {when}."
        return "critical", verdict, reason
    if wait_years <= lead_years:
        return "warning", f"Book a closure to repair the quoin blocks by {when}.", reason
    reason += f" Allow {count(lead_years, 'year')} to arrange it."
    if rating == "D":
        return "warning", f"Have the quoin blocks inspected, and plan a repair for {when}.", reason
    return "normal", f"No repair is needed yet. Plan one for {when}.", reason


def _doubts(record: GateRecord, now: datetime, stale_days: float) -> list[Markup]:
    estimate, doubts = record.estimate, []
    age, state = span(abs(age_days(estimate, now))), freshness(estimate, now, stale_days)
    if state == "stale":
        remedy = "The advice counts the risk of that time. Check the logger and its link."
        doubts.append(("Stale estimate.", f"It is {age} old. {remedy}"))
    elif state == "ahead":
        doubts.append(("Dated ahead.", f"The estimate is {age} after the date of this report."))
    if record.notice is not None:
        doubts.append((f"No estimate since {record.notice.time:%Y-%m-%d}.", record.notice.message))
    if "model_mismatch" in estimate.alerts:
        doubts.append(("The model does not fit.", "The gap may be longer than this page says."))
    doubts += [("Caveat.", caveat) for caveat in estimate.caveats]
    return [tag("p.finding.unknown", tag("b", title), f" {text}") for title, text in doubts]


def _figures(estimate: Estimate) -> Markup:
    gap, life, rating = estimate.gap_cm, estimate.rul_years, likeliest_rating(estimate)
    likely = [f"{name} {chance(share)}" for name, share in estimate.rating.items() if share >= 0.01]
    one, five, ten = map(chance, failure_by(estimate, np.array([1.0, 5.0, 10.0])).tolist())
    figures = [
        ("Gap", f"{gap.p50:.0f} cm", f"90%: {gap.p05:.0f} to {gap.p95:.0f} cm"),
        ("Rating", f"{rating}, {_MEANINGS[rating]}", ", ".join(likely)),
        (
            "Remaining life",
            f"{years(life.p50)} years",
            f"90%: {years(life.p05)} to {years(life.p95)} years",
        ),
        ("Failure within 5 years", five, f"1 year: {one}\n10 years: {ten}"),
    ]
    return tag(
        "dl.figures",
        *(
            tag("div", tag("dt", name), tag("dd.value", value), tag("dd.note", note))
            for name, value, note in figures
        ),
    )


def _forecast(
    record: GateRecord, settings: GateSettings, deferral: Deferral, now: datetime
) -> list[Content]:
    estimate, scale, now_ms = record.estimate, scale_of(settings), to_ms(now)
    due_ms = to_ms(estimate.time) + round(estimate.maintain_in_years * YEAR_MS)
    due_ms = min(due_ms, now_ms) if deferral.maintain_in_years < _AT_ONCE_YEARS else due_ms
    figure = tag(
        "figure",
        tag("div.wide", gap_chart(estimate, record.history, scale, now_ms, due_ms)),
        tag(
            "figcaption",
            "The gap so far (solid) and without a repair (dashed), with 90% intervals. "
            f"Failure is at {scale.failure_gap_cm:g} cm.",
        ),
    )
    ahead, unit = list(_YEARS_AHEAD), "" if settings.costs else ", in planned repairs"
    costs = [deferral.cost_of_deferring, *deferral.waiting_cost[ahead[1:]]]
    rows = [
        ["Chance of failure", *map(chance, deferral.failure_probability[ahead])],
        [f"Cost of waiting{unit}", *(_cost(cost, settings) for cost in costs)],
    ]
    if (band := estimate.forecast) is not None:
        later = max(age_days(estimate, now), 0) / 365.25 + np.array(ahead)
        gaps_cm = np.interp(later, [0, *band.years], [estimate.gap_cm.p50, *band.p50_cm], right=-1)
        rows.insert(0, ["Median gap, cm", *(_gap(cm, scale.failure_gap_cm) for cm in gaps_cm)])
    headers = ["From the report's date", *(count(number, "year") for number in ahead)]
    note = "The cost of waiting is against repairing today. Below zero, waiting pays."
    return [figure, tag("div.wide", table("numbers", headers, rows)), tag("p.note", note)]


def _cost(cost: float, settings: GateSettings) -> str:
    """An expected cost is not known to more than two or three figures."""
    text = amount(float(f"{cost:.3g}")) if settings.costs else f"{round(cost, 2) or 0:.2f}"
    return text.replace("-", "−")


def _gap(gap_cm: float, failure_gap_cm: float) -> str:
    """Below zero stands for a time that the forecast does not reach."""
    return "?" if gap_cm < 0 else "failed" if gap_cm >= failure_gap_cm else f"{gap_cm:.0f}"
